"""What each operation costs. `python -m tests.benchmarks.prices` writes this."""

from spaiprec.strategy.work import Price

LAYOUT = Price(call=410000, row=22, entry=2.8)
ITERATION = Price(call=12000, row=0.5, entry=0.063)
STEP = Price(call=37000, row=5.9, entry=0.73)
BASIS_VECTOR = Price(call=0, row=0.11, entry=0)
ILU_SET_UP = Price(call=1.8e+06, row=170, entry=21)
ILU_PRODUCT = Price(call=14000, row=1.9, entry=0.27)
MULTILEVEL_SET_UP = Price(call=3.9e+06, row=220, entry=28)
MULTILEVEL_UPDATE = Price(call=1.7e+06, row=180, entry=22)
MULTILEVEL_PRODUCT = Price(call=31000, row=3.9, entry=0.16)
SPAI_SET_UP = Price(call=1.5e+06, row=620, entry=77)
RENUMBERING = Price(call=0, row=160, entry=20)
ANALYSIS = Price(call=0, row=450, entry=35)
DISSECTION = Price(call=900000, row=460, entry=120)
DOUBLE_LU = Price(call=450000, row=140, entry=7, operation=0.011)
SINGLE_LU = Price(call=580000, row=100, entry=5.8, operation=0.0034)
SUBSTITUTION = Price(call=0, row=40, entry=0.19)
SADDLE_POINT_SET_UP = Price(call=1.2e+07, row=480, entry=60)
MATCHING = Price(call=350000, row=240, entry=30)
