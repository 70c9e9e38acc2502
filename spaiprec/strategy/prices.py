"""What each operation costs. `python -m tests.benchmarks.prices` writes this."""

from spaiprec.strategy.work import Price

LAYOUT = Price(call=360000, row=21, entry=2.6)
ITERATION = Price(call=11000, row=0, entry=0.12)
STEP = Price(call=40000, row=5.4, entry=0.68)
BASIS_VECTOR = Price(call=7.8, row=0.12, entry=0)
ILU_SET_UP = Price(call=2.7e06, row=150, entry=19)
ILU_PRODUCT = Price(call=15000, row=1.1, entry=0.29)
MULTILEVEL_SET_UP = Price(call=4e06, row=240, entry=30)
MULTILEVEL_UPDATE = Price(call=2.1e06, row=180, entry=23)
MULTILEVEL_PRODUCT = Price(call=33000, row=3, entry=0.18)
SPAI_SET_UP = Price(call=2.3e06, row=610, entry=77)
RENUMBERING = Price(call=0, row=170, entry=22)
ANALYSIS = Price(call=0, row=550, entry=33)
DISSECTION = Price(call=2.2e06, row=710, entry=98)
DOUBLE_LU = Price(call=890000, row=230, entry=5.6, operation=0.0098)
SINGLE_LU = Price(call=1.1e06, row=100, entry=5, operation=0.0033)
SUBSTITUTION = Price(call=16000, row=34, entry=0.17)
SADDLE_POINT_SET_UP = Price(call=5.5e06, row=410, entry=51)
MATCHING = Price(call=140000, row=150, entry=19)
