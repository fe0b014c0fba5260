"""Slack, Microsoft Teams and Discord: text alone, in the body and within the size that each documents."""

from abc import abstractmethod
from urllib.parse import urlsplit

from curvecast.streams.alerting.receiver import Receiver
from curvecast.streams.alerting.selection import OutgoingAlert
from curvecast.streams.alerting.wording import Page, inert, pages


class Chat(Receiver):
    """A receiver that posts text. A notification that is too long for one message goes in several."""

    max_bytes: int

    @abstractmethod
    def escape(self, line: str) -> str:
        """A line in which this service finds no markup."""

    @abstractmethod
    def message(self, page: Page) -> object:
        """The body that shows a page."""

    def divide(self, alerts: list[OutgoingAlert]) -> list[list[OutgoingAlert]]:
        return [page.alerts for page in pages(alerts, self.escape, self.max_bytes)]

    def send(self, alerts: list[OutgoingAlert], part: str = "") -> None:
        # Half of a refused notification may, rarely, take more words than the whole did.
        for some in self.divide(alerts):
            super().send(some, part)

    def body(self, alerts: list[OutgoingAlert], part: str) -> object:
        return self.message(pages(alerts, self.escape, self.max_bytes)[0])


class Slack(Chat):
    """An incoming webhook of Slack."""

    max_bytes = 4_000  # Slack breaks a longer text where it likes

    def escape(self, line: str) -> str:
        return inert(line)

    def message(self, page: Page) -> object:
        return {"text": page.text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


class Teams(Chat):
    """A Workflows webhook of Microsoft Teams, which posts only Adaptive Cards."""

    max_bytes = 6_000  # with the card's JSON around each line, that stays under the 28 KB that Teams takes

    def escape(self, line: str) -> str:
        # A TextRun has no Markdown, but a card may have {{DATE(…)}}.
        return line.replace("{", "{\u200b")

    def message(self, page: Page) -> object:
        blocks = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]} for line in page.lines]
        card = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
        return {"type": "message", "attachments": [attachment]}


class Discord(Chat):
    """A webhook of Discord. The text goes in a code block, where no Markdown applies."""

    max_bytes = 1_990  # of 2,000 characters, with the code block's fences

    def __init__(self, url: str) -> None:
        super().__init__(url)
        # Without `wait`, Discord reports no error for a message that it fails to save.
        parts = urlsplit(self.url)
        if "wait=" not in parts.query:
            self.url = parts._replace(query=f"{parts.query}&wait=true".lstrip("&")).geturl()

    def escape(self, line: str) -> str:
        return line.replace("`", "`\u200b")

    def message(self, page: Page) -> object:
        return {"content": f"```\n{page.text}\n```", "allowed_mentions": {"parse": []}}


CHATS: dict[str, type[Chat]] = {"slack": Slack, "teams": Teams, "discord": Discord}
