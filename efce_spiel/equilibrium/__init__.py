"""Correlation devices, their incentives, and the mediator that plays them.

A *device* is a weighted list of joint policies, its *members*. `storing` holds them, `measuring`
finds their incentives, and `outcomes` puts their play in the game's own words. `mediating` plays a
device, and `compression` makes it smaller.

May import: `adapter`, and all that `adapter` may.
"""
