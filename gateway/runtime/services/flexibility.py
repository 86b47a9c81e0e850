"""Flexibility offers, on any site where a battery names a location."""

from gateway.runtime.site import Site


def attach(site: Site) -> None:
    if not any(entry.locations for entry in site.config.batteries.values()):
        return
    from gateway.offers.book import Book
    from gateway.offers.desk import Desk
    from gateway.offers.section import OffersSection

    section = site.config.section(OffersSection) or OffersSection()
    book = Book(site.plant, site.config.batteries, section, site.records("offers"))
    book.rename(site.inheritance.new_names)
    site.keep("offers/delivery", book)
    site.services["flexibility"] = Desk(book)
