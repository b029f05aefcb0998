"""A shop that learns which product to feature for each segment of its visitors.

Start `rsbandit serve`, then run `python examples/shop.py [HOST:PORT]`. `Shop` is the part that an
application would keep; `main` stands in for the visitors.
"""

import random
import sys
from contextlib import suppress
from dataclasses import dataclass

from rsbandit_client import (
    AlreadyExistsError,
    Client,
    DeadlineExceededError,
    ExhaustedError,
    NotFoundError,
    UnavailableError,
)

DEPLOYMENT = "example-shop"
PRODUCTS = ["hat", "scarf", "boots", "belt", "gloves", "sandals"]
TASTES = {"hikers": "boots", "skiers": "gloves", "surfers": "sandals", "commuters": "scarf"}
OUTAGES = (UnavailableError, DeadlineExceededError, ExhaustedError)


@dataclass(frozen=True)
class Banner:
    """The featured product. A web page would put `decision_id` in the banner's link."""

    product: str
    decision_id: str | None


class Shop:
    """Features products, and keeps working while the server is away."""

    def __init__(self, client: Client) -> None:
        self._client = client
        # Only clicks are reported, so a banner that has none after a second counts as 0.
        # A real shop would wait for minutes.
        with suppress(AlreadyExistsError):
            client.create_deployment(
                DEPLOYMENT, PRODUCTS, policy="anytime", default_reward=0, reward_timeout=1
            )

    def banner(self, segment: str, in_stock: list[str]) -> Banner:
        """Choose a product that is in stock. A page cannot wait long for it."""
        try:
            decision = self._client.recommend(DEPLOYMENT, segment, candidates=in_stock, timeout=0.5)
        except OUTAGES:
            return Banner(in_stock[0], None)
        return Banner(decision.arm, decision.id)

    def clicked(self, banner: Banner) -> None:
        """Report a click. A second one is ignored, and so is one that comes too late."""
        if banner.decision_id:
            with suppress(NotFoundError, *OUTAGES):
                self._client.feedback(DEPLOYMENT, banner.decision_id, 1.0)


def main(target: str = "127.0.0.1:50051") -> None:
    """Send in visitors until 1,000 banners are settled, and print what the shop has learned."""
    chance = random.Random(0)
    with Client(target) as client:
        shop = Shop(client)
        enough = client.stats(DEPLOYMENT).rewards + 1_000
        while client.stats(DEPLOYMENT).rewards < enough:
            for segment in chance.choices(list(TASTES), k=100):
                banner = shop.banner(segment, in_stock=chance.sample(PRODUCTS, 4))
                if chance.random() < (0.6 if banner.product == TASTES[segment] else 0.05):
                    shop.clicked(banner)
        for segment in TASTES:
            best = client.top_arms(DEPLOYMENT, segment, count=1)[0]
            print(f"{segment}: {best.arm}, clicked about {best.mean:.0%} of the time")


if __name__ == "__main__":
    main(*sys.argv[1:2])
