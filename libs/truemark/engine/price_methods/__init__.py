"""The price methods that a rulebook's `[price]` table can name. `base` has their interface."""

from truemark.engine.price_methods.base import Method
from truemark.engine.price_methods.last_trade_average import LastTradeAverage
from truemark.engine.price_methods.mid_average import MidAverage
from truemark.engine.price_methods.partitioned_median import PartitionedMedian
from truemark.engine.price_methods.vendor import Vendor
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.section import by_name

# To add a method, add its class here.
PriceMethod = PartitionedMedian | VwapMedian | MidAverage | LastTradeAverage | Vendor

PRICE_METHODS: dict[str, type[Method]] = by_name(PriceMethod)
