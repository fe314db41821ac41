def test_uncounted_runs_are_free_but_for_max_eval(param, run, script, calls):
    script('cat "$1" >> calls.txt; echo $(( $(wc -l < calls.txt) % 2 )) $(cut -d" " -f1 "$1")')
    assert run(param(BB_OUTPUT_TYPE="CNT_EVAL OBJ", MAX_BB_EVAL=4)).nfev == 4
    assert len(calls()) == 7
    assert run(param(BB_OUTPUT_TYPE="CNT_EVAL OBJ", MAX_EVAL=6)).nfev == 3


def test_a_rerun_counts_the_cache_against_the_budget(param, run):
    run(param(CACHE_FILE="cache.txt"))
    assert run(param(CACHE_FILE="cache.txt", USE_CACHE_FILE_FOR_RERUN="yes", MAX_BB_EVAL=9)).nfev == 3
    spent = run(param(CACHE_FILE="cache.txt", USE_CACHE_FILE_FOR_RERUN="yes", MAX_BB_EVAL=9))
    assert (spent.code, spent.nfev) == (0, 0)
