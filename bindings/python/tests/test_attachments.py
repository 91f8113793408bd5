import array
import asyncio
import io
import json
import pickle
import random
import tracemalloc
import zipfile
from dataclasses import dataclass, field, replace

import pytest
from support import PATIENCE, exchange, until

import triplicate
from triplicate import Attachment, AttachmentPolicy, FetchAhead

CHUNK = 256 << 10
CONTENT = random.Random(1).randbytes(5 * CHUNK + 17)


@dataclass
class Delivery:
    photo: Attachment
    pages: list[Attachment] = field(default_factory=list)
    signature: Attachment | None = None
    note: str = ""


def share(a, b, content=CONTENT, id="1"):
    a.put("deliveries", id, {"photo": a.attach(content)})
    exchange(a, b)
    return b.get("deliveries", id)["photo"]


def standing(space, attachment):
    sql = "select state, local_bytes from triplicate_attachments where id = ?"
    return space.query(sql, [attachment.id], into=tuple[str, int])[0]


def spelling(space, id="1"):
    return json.loads(space.query("select data -> 'photo' from deliveries where id = ?", [id], into=str)[0])


def unfinished(folder):
    return list(folder.rglob("unfinished/*"))


def test_one_is_a_field_an_element_or_an_argument_on_another_device(pair):
    a, b = pair
    photo, page, proof = map(a.attach, [CONTENT, b"page", b""])
    with a.transaction() as tx:
        tx.name("deliver").args({"proof": proof}).put("deliveries", "1", Delivery(photo, [page]))
    assert a.status().pending_attachments == 3
    assert a.status().pending_attachment_bytes >= len(CONTENT)
    exchange(a, b)
    assert (a.status().pending_attachments, a.status().pending_attachment_bytes) == (0, 0)

    assert b.records("deliveries", Delivery).get("1") == Delivery(photo, [page])
    assert b.get("deliveries", "1")["pages"] == [page] != [photo]
    assert b.query("select data from deliveries")[0]["data"]["photo"] == photo
    assert b.query("select data -> 'photo' from deliveries", into=Attachment) == [photo]
    assert b.query("select data -> 'photo' as photo from deliveries", into=Delivery) == [Delivery(photo)]
    assert b.log()[-1].args == {"proof": proof}
    assert [b.read_attachment(it, timeout=PATIENCE) for it in (photo, page, proof)] == [CONTENT, b"page", b""]
    assert (photo.size, proof.hash[:16]) == (len(CONTENT), "af1349b9f5f9a1a6")
    assert {pickle.loads(pickle.dumps(photo))} == {photo}


def test_its_key_is_not_printed(space):
    photo = space.attach(b"photo")
    space.put("deliveries", "1", {"photo": photo})
    printed = f"{photo} {Delivery(photo)!r} {space.get('deliveries', '1')}"
    assert photo.id in printed
    assert spelling(space)["$blob"]["key"] not in printed


def test_updating_another_field_does_not_write_it_again(pair):
    a, b = pair
    share(a, b, b"old")
    new = a.attach(b"new")
    a.records("deliveries", Delivery).update("1", lambda it: replace(it, photo=new))
    b.records("deliveries", Delivery).update("1", lambda it: replace(it, note="late"))
    exchange(a, b)
    assert b.get("deliveries", "1", into=Delivery) == Delivery(new, note="late")
    assert b.conflicts() == []


def test_what_a_later_release_adds_to_the_value_is_kept(space):
    space.put("deliveries", "1", {"photo": space.attach(b"photo")})
    later = {"$blob": spelling(space)["$blob"] | {"type": "image/png"}}
    space.put("deliveries", "2", {"photo": later})
    space.put("deliveries", "3", space.get("deliveries", "2", into=Delivery))
    assert spelling(space, "3") == later


def test_a_malformed_one_stays_a_plain_value(pair):
    a, b = pair
    photo = share(a, b, b"photo")
    members = spelling(a)["$blob"]
    lies = [{"$blob": it} for it in (7, None, {}, members | {"size": 6}, members | {"id": "../x"})]
    lies.append({"$blob": members, "more": 1})
    a.put("deliveries", "2", {"photo": lies[3], "lies": lies})
    exchange(a, b)
    assert b.get("deliveries", "2")["lies"] == lies
    found = b.records("deliveries", Delivery).query()
    assert (found.records, [it.id for it in found.skipped]) == ([Delivery(photo)], ["2"])
    with pytest.raises(triplicate.InvalidInputError, match="expected Attachment"):
        b.read_attachment(lies[3])


def test_a_record_whose_only_field_spells_one_is_still_a_record(space):
    photo = space.attach(b"photo")
    space.put("deliveries", "1", {"photo": photo})
    members = spelling(space)["$blob"]
    space.transact(lambda tx: tx.set("deliveries", "2", ["$blob"], members).set("deliveries", "3", ["$bytes"], "AA=="))
    found = space.records("deliveries", Delivery).query("order by id")
    assert (found.records, [it.id for it in found.skipped]) == ([Delivery(photo)], ["2", "3"])
    assert space.get("deliveries", "2") == {"$blob": members}


def test_content_comes_from_buffers_files_and_iterables(space, tmp_path):
    path = tmp_path / "photo"
    path.write_bytes(CONTENT)

    async def parts():
        yield CONTENT[:5]
        yield CONTENT[5:]

    async def attach_each_way():
        sources = (CONTENT, io.BytesIO(CONTENT), parts())
        return await asyncio.gather(space.attach_file_async(path), *map(space.attach_async, sources))

    sources = (bytearray(CONTENT), io.BytesIO(CONTENT), iter([CONTENT[:5], b"", memoryview(CONTENT)[5:]]))
    stored = [space.attach_file(path), *map(space.attach, sources), *asyncio.run(attach_each_way())]
    assert {(it.size, it.hash) for it in stored} == {(len(CONTENT), space.attach(CONTENT).hash)}
    for view in (memoryview(array.array("i", [1, 2, 3])), memoryview(b"abcdef")[::2]):
        assert space.read_attachment(space.attach(view)) == view.tobytes()


def test_a_stream_is_never_whole_in_memory(space, tmp_path):
    with (tmp_path / "video").open("wb+") as video:
        video.truncate(8 << 20)
        tracemalloc.start()
        try:
            attachment = space.attach(video)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert attachment.size == 8 << 20
    assert peak < 5 << 20


def test_what_cannot_be_stored_is_refused_and_leaves_nothing(space, tmp_path):
    def failing():
        yield CONTENT
        assert unfinished(tmp_path)
        raise KeyError

    with pytest.raises(KeyError) as kept:
        space.attach(failing())
    assert kept.traceback
    for wrong in ("photo.jpg", "", tmp_path, io.StringIO("text"), [1]):
        with pytest.raises(triplicate.InvalidInputError):
            space.attach(wrong)
    with pytest.raises(triplicate.IoError, match="absent"):
        space.attach_file(tmp_path / "absent")
    with (tmp_path / "huge").open("wb") as huge:
        huge.truncate((8 << 30) + 1)
    with pytest.raises(triplicate.LimitExceededError):
        space.attach_file(tmp_path / "huge")
    assert unfinished(tmp_path) == space.query("select id from triplicate_attachments") == []


def test_a_range_downloads_only_its_part_and_the_rest_can_be_fetched_or_saved(pair, tmp_path):
    a, b = pair
    photo = share(a, b)
    assert standing(b, photo) == ("remote", 0)
    assert b.read_attachment(photo, CHUNK + 1, CHUNK + 9, timeout=PATIENCE) == CONTENT[CHUNK + 1 : CHUNK + 9]
    until(lambda: standing(b, photo) == ("partial", CHUNK))
    b.fetch_attachment(photo, timeout=PATIENCE)
    until(lambda: standing(b, photo) == ("local", len(CONTENT)))
    assert b.read_attachment(photo, len(CONTENT) - 3, 1 << 40) == CONTENT[-3:]
    assert b.read_attachment(photo, 9, 3) == b""
    with pytest.raises(triplicate.OutOfRangeError):
        b.read_attachment(photo, -1)
    b.save_attachment(photo, tmp_path / "saved")
    assert (tmp_path / "saved").read_bytes() == CONTENT


def test_one_that_is_too_large_for_memory_is_refused_before_it_is_downloaded(space):
    space.put("deliveries", "1", {"photo": space.attach(b"photo")})
    members, size = spelling(space)["$blob"], 3 << 30
    space.put("deliveries", "2", {"photo": {"$blob": members | {"id": f"{size:010x}{0:054}", "size": size}}})
    with pytest.raises(triplicate.LimitExceededError):
        space.read_attachment(space.get("deliveries", "2")["photo"])


def test_a_reader_seeks_and_serves_the_standard_library(pair):
    a, b = pair
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("large", CONTENT)
        writing.writestr("small", b"tea")
    whole = archive.getvalue()
    attachment = share(a, b, whole)
    with b.open_attachment(attachment, timeout=PATIENCE) as reader:
        assert zipfile.ZipFile(reader).read("small") == b"tea"
        assert standing(b, attachment)[1] <= 2 * CHUNK
        assert (reader.seek(CHUNK - 2), reader.read(5), reader.tell()) == (CHUNK - 2, whole[CHUNK - 2 :][:5], CHUNK + 3)
        assert reader.read() == whole[CHUNK + 3 :]
        assert (reader.seek(9, io.SEEK_END), reader.read(1), reader.read()) == (len(whole) + 9, b"", b"")
        with pytest.raises(triplicate.OutOfRangeError):
            reader.seek(-1)
    with pytest.raises(ValueError, match="closed"):
        reader.read(1)


def test_one_that_no_one_has_is_missing(open_store, space):
    photo = open_store().create_space().attach(b"photo")
    with pytest.raises(triplicate.MissingAttachmentError, match=photo.id):
        space.read_attachment(photo)
    with pytest.raises(triplicate.MissingAttachmentError):
        space.open_attachment(photo).read()


def test_cancelling_stops_a_download_and_a_store(stranded, space, tmp_path):
    photo = space.attach(b"photo")

    async def stalling():
        yield CONTENT
        await asyncio.Event().wait()

    async def cancel(work, leftovers):
        task = asyncio.create_task(work)
        await asyncio.to_thread(until, leftovers)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        await asyncio.to_thread(until, lambda: not leftovers())

    saving = stranded.save_attachment_async(photo, tmp_path / "saved", timeout=None)
    asyncio.run(cancel(saving, lambda: list(tmp_path.glob("saved*"))))
    asyncio.run(cancel(space.attach_async(stalling()), lambda: unfinished(tmp_path)))


def test_the_policy_fetches_ahead_once_the_network_is_unmetered_and_evicts(pair):
    a, b = pair
    assert b.store.attachment_policy() == AttachmentPolicy()
    policy = AttachmentPolicy(cache_bytes=CHUNK, fetch_ahead=FetchAhead.UNMETERED, evict_own=True)
    b.store.set_attachment_policy(policy)
    assert b.store.attachment_policy() == policy
    photo = share(a, b, b"photo")
    assert standing(b, photo) == ("remote", 0)
    b.store.set_metered(False)
    b.sync(PATIENCE)
    assert standing(b, photo) == ("local", 5)
    b.store.set_attachment_policy(AttachmentPolicy(cache_bytes=0))
    assert standing(b, photo) == ("remote", 0)
    with pytest.raises(triplicate.InvalidInputError):
        b.store.set_attachment_policy(AttachmentPolicy(cache_bytes=-1))
