"""AutoDE beside other libraries' optimizers and our five papers, on suites it was not tuned on.

    python benchmarks/field.py --jobs 2

The runs go to field.db, so the command resumes. It prints the tables of docs/autode.md.
"""

import argparse

from common import markdown
from peers import Minion, SciPyDE
from pymoo.algorithms.soo.nonconvex.de import DE

import de_variants as dv
from de_variants.problems import get_problem, get_suite
from de_variants.study import load_study, run_study

BUDGETS = (200, 1000, 10_000)  # evaluations a variable
OURS = (dv.AutoDE, dv.PRDE, dv.LRAMJAPDE, dv.SLSHADEDP, dv.MRDE, dv.J21)
MINION = ("LSHADE", "jSO", "LSRTDE", "RDEX", "ARRDE", "BIPOP_aCMAES")
ENTRANTS = {
    **{cls.__name__: cls() for cls in OURS},
    **{f"minionpy {name}": Minion(name) for name in MINION},
    "SciPy DE": SciPyDE(),
    "pymoo DE": DE(),
}
CEC = get_suite("cec2022").problems + get_suite("cec2021").problems
GROUPS = {
    "10-D": [get_problem(name, 10) for name in CEC],
    "20-D": [get_problem(name, 20) for name in CEC],
    "GTOP": [get_problem(name) for name in get_suite("gtop").problems],
}


def label(problem, per_variable):
    return f"{problem.name()} {problem.n_var}D {per_variable}"


def arguments(description, out, entrants):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--out", default=out)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="*", choices=entrants, help="run only these; may be none")
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS, choices=BUDGETS)
    return parser.parse_args()


def run(entrants, problems, options):
    """Run what is missing, and return the whole study."""
    names = entrants if options.only is None else options.only
    if not names:
        return load_study(options.out)
    tasks = {label(p, per): (p, per * p.n_var) for per in options.budgets for p in problems(per)}
    return run_study(
        {name: entrants[name] for name in names},
        {name: problem for name, (problem, _) in tasks.items()},
        budget={name: budget for name, (_, budget) in tasks.items()},
        seeds=options.runs,
        out=options.out,
        jobs=options.jobs,
        progress=True,
    )


def report(results, budgets):
    parts = {
        f"{group}, {per:,}": results.select(problems=[label(p, per) for p in problems])
        for group, problems in GROUPS.items()
        for per in budgets
    }
    standings = {key: {s.algorithm: s for s in p.standings("AutoDE")} for key, p in parts.items()}
    names = [name for name in ENTRANTS if name in results.algorithms]

    def rank(key, name):
        own = standings[key][name].mean_rank
        best = own == min(s.mean_rank for s in standings[key].values())
        return f"**{own:.2f}**" if best else f"{own:.2f}"

    print("Mean ranks\n")
    markdown(["", *parts], [[name, *(rank(key, name) for key in parts)] for name in names])

    def tally(key, name):
        s = standings[key][name]
        return f"{s.losses}/{s.ties}/{s.wins} ({s.signed_rank_p:.1g})"

    print("AutoDE's wins/ties/losses (p of the signed-rank test)\n")
    cec = [key for key in parts if "GTOP" not in key]
    markdown(["", *cec], [[name, *(tally(key, name) for key in cec)] for name in names[1:]])

    print("AutoDE's losses, with mean errors\n")
    rows = []
    for key, part in parts.items():
        winners = {}
        for test in part.rank_sum("AutoDE"):
            if test.verdict == "win":
                mean = part.values(test.algorithm, test.problem).mean()
                name = test.algorithm.removeprefix("minionpy ")
                winners.setdefault(test.problem, []).append(f"{name} {mean:.5g}")
        for problem in filter(winners.get, part.problems):
            own = f"{part.values('AutoDE', problem).mean():.5g}"
            rows.append([key, problem.split()[0], own, ", ".join(winners[problem])])
    markdown(["group", "problem", "AutoDE", "beaten by"], rows)
    print("Largest p of Friedman's test:", max(parts[key].friedman() for key in cec))


if __name__ == "__main__":
    options = arguments(__doc__, "field.db", ENTRANTS)
    everything = [problem for group in GROUPS.values() for problem in group]
    results = run(ENTRANTS, lambda per: everything, options)
    if "AutoDE" in results.algorithms and len(results.algorithms) > 1:
        report(results, options.budgets)
