"""What each operation costs. `python -m tests.benchmarks.prices` writes this."""

from spaiprec.strategy.work import Price

LAYOUT = Price(call=290000, row=21, entry=2.6)
ITERATION = Price(call=11000, row=0.48, entry=0.06)
STEP = Price(call=33000, row=5.1, entry=0.64)
BASIS_VECTOR = Price(call=0, row=0.098, entry=0)
ILU_SET_UP = Price(call=2e06, row=140, entry=17)
ILU_PRODUCT = Price(call=10000, row=2.4, entry=0.2)
MULTILEVEL_SET_UP = Price(call=4.4e06, row=210, entry=27)
MULTILEVEL_UPDATE = Price(call=2.1e06, row=190, entry=23)
MULTILEVEL_PRODUCT = Price(call=31000, row=8.4, entry=0.06)
SPAI_SET_UP = Price(call=1.7e06, row=680, entry=85)
RENUMBERING = Price(call=0, row=190, entry=24)
ANALYSIS = Price(call=0, row=550, entry=31)
DISSECTION = Price(call=2.2e06, row=520, entry=100)
DOUBLE_LU = Price(call=750000, row=240, entry=3.4, operation=0.011)
SINGLE_LU = Price(call=750000, row=200, entry=3, operation=0.0033)
SUBSTITUTION = Price(call=0, row=32, entry=0.15)
SADDLE_POINT_SET_UP = Price(call=6.6e06, row=360, entry=45)
MATCHING = Price(call=120000, row=160, entry=20)
