"""The revision of each stage's method. Raise one when its code or weights give other results.

Those of the programs are the film method's: classic is fixed by its publication, and stays at 1.
"""

SURVEY = "survey"
FIRST = 1  # also of the results that record none
REVISIONS = {SURVEY: 2, "flow": 4, "detect": 5, "remove": 5}
