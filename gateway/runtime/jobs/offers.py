"""Flexibility offers, on any site where a battery names a location."""

from gateway.offers.section import OffersSection
from gateway.runtime.site import Site


def build(site: Site, section: OffersSection) -> None:
    if not any(entry.locations for entry in site.config.batteries.values()):
        return
    from gateway.offers.book import Book
    from gateway.offers.service import OfferService

    book = Book(site.plant, site.config.batteries, section, site.records("offers"))
    book.rename(site.inheritance.new_names)
    site.keep("offers/delivery", book)
    site.services["flexibility"] = site.views.offers = OfferService(book)
