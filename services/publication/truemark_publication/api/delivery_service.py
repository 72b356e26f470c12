"""The gRPC service for buy-and-deliver confirmations."""

from datetime import date

import grpc

from truemark.engine.delivery import Order, OrderError, Settlement, confirm, token_count
from truemark.engine.instants import LATEST, midnight, rfc3339
from truemark.engine.results import Level
from truemark.errors import InputError, NotEntitledError
from truemark.record.catalog import Catalog
from truemark.runtime.grpc_errors import RefusedError
from truemark.v1 import delivery_service_pb2 as pb
from truemark.v1 import delivery_service_pb2_grpc as rpc
from truemark.wire.mapping import from_message, instant, to_message
from truemark_publication.context import PublicationPart, catalog_call

_EARLIEST = midnight(date(1980, 1, 1))
_SETTLEMENTS = {
    pb.SETTLEMENT_UNSPECIFIED: Settlement.DELIVERY,
    pb.SETTLEMENT_DELIVERY: Settlement.DELIVERY,
    pb.SETTLEMENT_CASH: Settlement.CASH,
}


class DeliveryService(PublicationPart, rpc.DeliveryServiceServicer):
    @catalog_call
    def GetConfirmation(
        self, request: pb.GetConfirmationRequest, catalog: Catalog
    ) -> pb.GetConfirmationResponse:
        return pb.GetConfirmationResponse(confirmation=confirmation_for(catalog, request))


def confirmation_for(catalog: Catalog, request: pb.GetConfirmationRequest) -> pb.Confirmation:
    rulebook, order = catalog.rulebook(request.ticker), _order(request)
    found = catalog.latest(request.ticker, order.time, workings=True)
    level = from_message(found, Level) if found else None
    names_members = order.settlement is Settlement.DELIVERY
    if level and names_members and (public := catalog.basket_released(rulebook, level.time)):
        raise NotEntitledError(f"{level.ticker}'s members are not public until {rfc3339(public)}")
    try:
        confirmation = confirm(rulebook, order, level, simulated=catalog.simulated)
    except OrderError as error:
        raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, str(error)) from None
    return to_message(confirmation, pb.Confirmation)


def _order(request: pb.GetConfirmationRequest) -> Order:
    if not _EARLIEST <= instant(request.at) < LATEST:
        raise InputError("set `at` to the order's time, in the years 1980 to 2199")
    if request.settlement not in _SETTLEMENTS:
        raise InputError("the settlement is neither delivery nor cash")
    try:
        settlement = _SETTLEMENTS[request.settlement]
        return Order(token_count(request.tokens), instant(request.at), settlement)
    except OrderError as error:
        raise InputError(str(error)) from None
