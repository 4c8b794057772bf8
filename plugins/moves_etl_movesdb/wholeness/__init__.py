"""The test of wholeness: what should be there, from every witness, and the rows held to it before they are summed.

A *hole* is something that a witness says was run, and that the rows lack. It blocks every job. Its witnesses are the
RunSpec (`selected`), the activity and the run's other rows (`grid`), and the other counties and years (`peers`).
A run that is only narrow has a *scope*, which labels a table, and blocks what claims to be whole.
"""
