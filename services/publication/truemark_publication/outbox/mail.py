"""A bulletin as plain-text mail, through one SMTP relay."""

import smtplib
import ssl
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate

from truemark.engine.clock import Mode
from truemark.engine.instants import rfc3339
from truemark.record.recipients import Audience
from truemark.wire.mapping import instant
from truemark_publication.outbox.messages import OutboxMessage, UndeliveredError
from truemark_publication.outbox.settings import OutboxSettings

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_WARNINGS = {
    Mode.SIMULATED: ("[SIMULATED] ", "This is about simulated data, and no market's values."),
    Mode.REPLAY: ("[REPLAY] ", "This comes from a replay of past data."),
}
_SUBJECT_LENGTH = 200


def send_mail(letter: OutboxMessage, settings: OutboxSettings, tls: ssl.SSLContext) -> None:
    """Blocks."""
    if settings.smtp_host is None or settings.smtp_from is None:
        raise UndeliveredError("TRUEMARK_SMTP_HOST is not set")
    message = _message(letter, settings.smtp_from)
    try:
        with closing(_connect(settings.smtp_host, settings, tls)) as relay:
            if settings.smtp_security == "starttls":
                relay.starttls(context=tls)
            if settings.smtp_user and settings.smtp_password:
                relay.login(settings.smtp_user, settings.smtp_password)
            relay.send_message(message, settings.smtp_from, [letter.recipient.address])
            # The relay has the mail, so a rude parting is no reason to send it again.
            with suppress(OSError):
                relay.quit()
    except smtplib.SMTPRecipientsRefused as error:
        code, _ = error.recipients[letter.recipient.address]
        raise UndeliveredError(f"SMTP {code}: the address was refused") from None
    except smtplib.SMTPAuthenticationError as error:
        raise UndeliveredError(f"SMTP {error.smtp_code}: the login was refused") from None
    except smtplib.SMTPResponseException as error:
        raise UndeliveredError(f"SMTP {error.smtp_code}") from None
    except smtplib.SMTPNotSupportedError:
        raise UndeliveredError(
            "the relay does not offer STARTTLS, or does not offer a login"
        ) from None


def _connect(host: str, settings: OutboxSettings, tls: ssl.SSLContext) -> smtplib.SMTP:
    port = settings.smtp_port or _PORTS[settings.smtp_security]
    if settings.smtp_security == "tls":
        return smtplib.SMTP_SSL(host, port, timeout=settings.outbox_timeout_seconds, context=tls)
    return smtplib.SMTP(host, port, timeout=settings.outbox_timeout_seconds)


def _message(letter: OutboxMessage, sender: str) -> EmailMessage:
    bulletin = letter.bulletin
    mark, warning = _WARNINGS.get(letter.head.mode or Mode.LIVE, ("", ""))
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["From"], message["To"] = sender, letter.recipient.address
    message["Subject"] = mark + _header_text(bulletin.title)
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{letter.id}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    facts = (
        f"Index:  {bulletin.ticker}\n"
        f"Notice: {bulletin.id} ({bulletin.kind})\n"
        f"Time:   {rfc3339(instant(bulletin.time))}"
    )
    is_early = letter.recipient.audience is Audience.SUBSCRIBER
    caution = "Sent to subscribers. It may not be public yet." if is_early else ""
    message.set_content(
        "\n\n".join(filter(None, (warning, bulletin.title, bulletin.text, facts, caution)))
    )
    return message


def _header_text(text: str) -> str:
    """One line. An encoded word is broken up, as it would be decoded, line breaks and all."""
    words = "".join(each if each.isprintable() else " " for each in text).split()
    return " ".join(words).replace("=?", "= ?")[:_SUBJECT_LENGTH]
