"""Problems stated in NOMAD's terms: parameter files, and scripts written for PyNomad."""
