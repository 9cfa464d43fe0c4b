from de_variants.study._study import run_study
