"""Correlation devices, their incentives, and the mediator that plays them.

A *device* is a weighted list of joint policies, its *members*. `members` stores them, `ledger` and
`incentives` measure them, and `report` and `reading` put the results in the game's own words.
`mediator` and `mediated_game` play a device. `compression` makes it smaller.

May import: `adapter`, and all that `adapter` may.
"""
