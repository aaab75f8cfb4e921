import pytest

from fairswae._support.charsets import find_charset
from fairswae._support.files import decode_text

TEXTS = {
    "cp1252": ["café,forêt", "niño,año", "Größe,Müller", "blå,grøn", "été,à", "20 °C,5 µm", "l’œuf,città", "São João"],
    "cp1250": ["żółty,biały", "mężczyzna,kobieta", "dzień,noc", "město,řeka", "černá,bílá", "dítě,muž"],
    "cp1254": ["kadın,erkek", "yaşlı,genç", "gündüz,ışık"],
    "mac_roman": ["café,forêt"],
    "cp850": ["café,forêt"],
    "cp1251": ["день,ночь", "Мужчина,Женщина", "кошка,собака", "м,ж", "КОТ,ПЁС", "чай,кофе", "жінка,чоловік", "проба"],
    "koi8_r": ["день,ночь", "Мужчина,Женщина"],
    "cp866": ["день,ночь"],
    "cp1253": ["ημέρα,νύχτα", "Γάτα,Σκύλος"],
    "cp1255": ["יום,לילה", "גבר,אישה"],
    "cp1256": ["رجل,امرأة", "نهار,ليل"],
    "cp874": ["ชาย,หญิง", "กลางวัน,กลางคืน"],
    "cp932": ["昼間,夜間", "男,女", "犬,猫", "ネコ,イヌ", "ねこ,いぬ"],
    "gbk": ["白天,夜晚", "男,女", "猫,狗", "联通,移动"],
    "big5": ["白天,夜晚", "男,女"],
    "cp949": ["낮,밤", "남자,여자"],
    "euc_jp": ["昼間,夜間", "ねこ,いぬ"],
}


@pytest.mark.parametrize(("codec", "words"), [(codec, words) for codec, own in TEXTS.items() for words in own])
def test_a_legacy_text_is_read_rightly_or_doubted(codec, words):
    text = "".join(f"a.png,{word}\n" for word in words.split(","))
    charset = find_charset([text.encode(codec)])
    assert (charset.doubt and codec != "cp1252") or decode_text(text.encode(codec), "it", charset) == text
    assert charset.doubt or charset.guess


def test_rows_added_in_windows_1252_are_read_beside_those_in_utf8():
    content = "café\nдень\n".encode() + "forêt\n".encode("cp1252") + "é,".encode() + "thé".encode("cp1252")
    assert decode_text(content, "it") == "café\nдень\nforêt\né,thé"
    assert "line 3" in find_charset([content]).guess


def test_rows_added_in_another_code_page_are_doubted():
    assert "on line 3, though line 1 is" in find_charset(["день\nночь\n".encode(), "день".encode("cp1251")]).doubt
