"""What the simulated market lists. The tickers are real, so that the built-in tags apply."""

from dataclasses import dataclass
from decimal import Decimal

# Made-up venues, with their percentage of the simulated volume.
VENUES = {"sim-north": 40, "sim-east": 25, "sim-south": 20, "sim-west": 15}
# Units for one USD, around which each rate moves.
CURRENCIES = {"EUR": "0.9", "SEK": "10.2", "GBP": "0.78", "CHF": "0.85", "JPY": "150"}

# The asset, the price around which it moves, and its supply in millions.
_TABLE = """
BTC 90000 20    ETH 3200 121    XRP 2 60000     BNB 750 138     SOL 150 560     TRX 0.3 94000
DOGE 0.15 165000    ADA 0.5 36000   BCH 520 20      LINK 15 700     XLM 0.28 32000  XMR 380 18
SUI 1.9 3700    LTC 85 76       AVAX 17 430     HBAR 0.15 42000 SHIB 0.000009 589000000
TON 2 2450      DOT 2.6 1640    UNI 6.5 630     CRO 0.11 37000  AAVE 190 15     NEAR 2.1 1280
ETC 14 154      PEPE 0.0000048 420000000        ICP 3.8 540     APT 2.4 740     ONDO 0.5 3150
MATIC 0.15 10500    ALGO 0.15 8800  ARB 0.23 5600   ATOM 2.6 480    FIL 1.6 720     VET 0.013 86000
OP 0.33 1900    INJ 6 100       XTZ 0.52 1070   STX 0.32 1810   USDT 1 185000   USDC 1 76000
"""


@dataclass(frozen=True)
class SimulatedAsset:
    asset: str
    price: Decimal
    supply: Decimal

    @property
    def is_pegged(self) -> bool:
        return self.price == 1


_CELLS = _TABLE.split()
LISTINGS = [
    SimulatedAsset(asset, Decimal(price), Decimal(millions) * 1_000_000)
    for asset, price, millions in zip(_CELLS[::3], _CELLS[1::3], _CELLS[2::3], strict=True)
]
