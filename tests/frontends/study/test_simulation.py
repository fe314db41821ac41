def test_two_spellings_that_disagree_fail_with_remedies_that_work(awk_study, run):
    def result(name, more=""):
        return run(
            awk_study('print "Vout = 7\\nvout = 3"', f'minimize = "{name}"', more=more), "--max-evals", 1
        )

    failed = result("Vout")
    assert failed.code and "'vout = 3'" in failed.err and "contradicts 'Vout = 7'" in failed.err
    assert 'write "vout" = {}' in failed.err
    assert result("Vout", '[outputs]\n"vout" = {}').outputs["Vout"] == 7
    assert result("vout").outputs["vout"] == 3
