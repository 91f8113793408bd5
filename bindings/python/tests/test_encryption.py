from pathlib import Path

import pytest

import triplicate
from triplicate import Store

KEY, NEW_KEY = bytes(range(32)), bytes(range(1, 33))
CUSTOMER = "Mrs Okonkwo"


def names_in(path: Path, key: bytes) -> list[str]:
    assert CUSTOMER.encode() not in path.read_bytes()
    with Store.open(path, encryption_key=key) as store:
        return store.query("select data ->> 'name' from customers", into=str)


def test_a_store_is_encrypted_and_its_key_changed(tmp_path: Path) -> None:
    path = tmp_path / "a.db"
    with Store.open(path) as store:
        store.create_space().put("customers", "1", {"name": CUSTOMER})
    assert CUSTOMER.encode() in path.read_bytes()
    with Store.open(path, encryption_key=KEY), pytest.raises(triplicate.BusyError):
        Store.rekey(path, NEW_KEY, encryption_key=KEY)
    with pytest.raises(triplicate.InvalidInputError, match="32 bytes"):
        Store.rekey(path, b"short", encryption_key=KEY)
    Store.rekey(path, NEW_KEY, encryption_key=KEY)
    with pytest.raises(triplicate.WrongKeyError):
        Store.open(path, encryption_key=KEY)
    assert names_in(path, NEW_KEY) == [CUSTOMER]


def test_backups_and_salvage_keep_it_encrypted(tmp_path: Path) -> None:
    path, backup, restored, saved = (tmp_path / name for name in ("a.db", "backup", "restored", "saved"))
    with Store.open(path, encryption_key=KEY) as store:
        store.create_space().put("customers", "1", {"name": CUSTOMER})
        store.back_up(backup)
    Store.restore(backup, restored, encryption_key=KEY)
    Store.salvage(path, saved, encryption_key=KEY)
    assert [names_in(file, KEY) for file in (backup, restored, saved)] == [[CUSTOMER]] * 3
