"""Calculation is handed every price that a basket can come to need."""

from decimal import Decimal

from truemark.backtesting.parts import abridged
from truemark.engine.results import Action, Instruction, PriceFrame, SeriesPoints, Target, Track


def test_only_assets_that_are_neither_held_nor_named_are_cut_to_their_last_price():
    prices = [Decimal(1), Decimal(2)]
    tracks = [Track(asset, [10, 20], prices, [9, 19]) for asset in "ABCDE"]
    instructions = [
        Instruction("X", 15, Action.REBALANCE, targets=[Target("B", Decimal(1))]),
        Instruction("X", 16, Action.REINVEST, asset="C", new_asset="D"),
    ]
    frame = PriceFrame(None, [SeriesPoints("vendor", 20, [], tracks)], [], [], [])
    (series,) = abridged(frame, ["A"], instructions).series
    assert series.tracks == [*tracks[:4], Track("E", [20], [Decimal(2)], [19])]
