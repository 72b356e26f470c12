"""Sending a dataset to ingestion."""

from truemark.client.connection import TIMEOUT_SECONDS, Endpoint
from truemark.engine.log import numbered
from truemark.readers.dataset import Dataset
from truemark.replay.batches import batches
from truemark.replay.fingerprint import fingerprint_of
from truemark.v1 import inputs_pb2
from truemark.v1.import_service_pb2 import ImportBatchRequest
from truemark.v1.import_service_pb2_grpc import ImportServiceStub
from truemark.wire.mapping import to_message


def send_dataset(endpoint: Endpoint, dataset: Dataset) -> tuple[int, int]:
    """Returns how many batches were new, and how many the log had. Content names the source."""
    source, appended = f"import-{fingerprint_of(dataset)[:24]}", []
    with endpoint.channel() as channel, endpoint.calling():
        for entry in numbered(source, batches(dataset)):
            reply = ImportServiceStub(channel).ImportBatch(
                ImportBatchRequest(entry=to_message(entry, inputs_pb2.Entry)),
                metadata=endpoint.metadata,
                timeout=TIMEOUT_SECONDS,
            )
            appended.append(reply.appended)
    return appended.count(True), appended.count(False)
