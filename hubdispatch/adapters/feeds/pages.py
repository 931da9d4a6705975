"""A whole reply, also where ENTSO-E packs its documents or sends them a hundred at a time."""

import threading
from dataclasses import replace

import httpx

from hubdispatch.adapters.feeds.download import MOST_BYTES, TOO_LARGE, DownloadError, download
from hubdispatch.adapters.feeds.request import HttpRequest
from hubdispatch.adapters.series.templates import host_of
from hubdispatch.adapters.series.zip_files import unpacked

_PAGE = 100  # documents
_LAST_OFFSET = 4800  # that the service allows


def all_pages(request: HttpRequest, timeout: float, stopping: threading.Event) -> bytes:
    """The pages one after another. If one fails, all do. `timeout` is for each, in seconds."""

    def page(offset: int | None) -> bytes:
        url = request.url
        if offset is not None:
            url = str(httpx.URL(url).copy_set_param("offset", offset))
        content = download(replace(request, url=url), timeout, stopping)
        return unpacked(host_of(url), content, MOST_BYTES)

    try:
        pages = [page(None)]
    except DownloadError as error:
        if "exceeds allowed limit" not in str(error):  # it sends pages only if asked for one
            raise
        pages = [page(0)]
    while _is_full(pages[-1]):
        offset = len(pages) * _PAGE
        if offset > _LAST_OFFSET:
            raise DownloadError(f"has more than {offset} documents; ask for a shorter span", 400)
        try:
            following = page(offset)
        except DownloadError as error:
            if error.status != 404:
                raise
            break
        if _data(following) == _data(pages[-1]):  # not every kind of document has pages
            break
        if not _data(following) and (not following.strip() or b"No matching data" in following):
            break
        if not _data(following):
            raise DownloadError(f"page {len(pages) + 1} of the reply has no data; try later")
        pages.append(following)
        if sum(map(len, pages)) > MOST_BYTES:
            raise DownloadError(TOO_LARGE)
    return b"\n".join(pages)


def _is_full(page: bytes) -> bool:
    return b"_MarketDocument" in page[:1000] and page.count(b"<TimeSeries>") >= _PAGE


def _data(page: bytes) -> list[bytes]:
    """Without the documents' heads, which differ in each reply."""
    return [part.partition(b"</TimeSeries>")[0] for part in page.split(b"<TimeSeries>")[1:]]
