"""The rules that a rulebook's `[rebalance]` table can name. `base` has their interface."""

from truemark.engine.rebalance_rules.base import Rule
from truemark.engine.rebalance_rules.daily import Daily
from truemark.engine.rebalance_rules.month_end import MonthEnd
from truemark.engine.rebalance_rules.on_dates import OnDates
from truemark.engine.rebalance_rules.random_window import RandomWindow
from truemark.engine.section import by_name

# To add a rule, add its class here.
RebalanceRule = Daily | OnDates | MonthEnd | RandomWindow

REBALANCE_RULES: dict[str, type[Rule]] = by_name(RebalanceRule)
