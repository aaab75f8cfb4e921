import pytest

from fairswae import InputError
from fairswae._support.charsets import find_charset
from fairswae._support.files import decode_text

LABELS = {
    "cp1252": ["café,forêt", "niño,año", "Größe,Müller", "blå,grøn", "été,à", "l’œuf,città", "São João", "Köln,Genève"],
    "cp1250": ["żółty,biały", "mężczyzna,kobieta", "dzień,noc", "město,řeka", "černá,bílá", "dítě,muž"],
    "cp1254": ["kadın,erkek", "yaşlı,genç", "gündüz,ışık"],
    "cp1251": ["день,ночь", "Мужчина,Женщина", "кошка,собака", "чай,кофе", "жінка,чоловік", "проба"],
    "cp1253": ["ημέρα,νύχτα", "Γάτα,Σκύλος"],
    "cp1255": ["יום,לילה", "גבר,אישה"],
    "cp1256": ["رجل,امرأة", "نهار,ليل"],
    "cp874": ["ชาย,หญิง", "กลางวัน,กลางคืน"],
    "cp932": ["昼間,夜間", "男,女", "犬,猫", "ネコ,イヌ", "ねこ,いぬ"],
    "gbk": ["白天,夜晚", "男,女", "联通,移动"],
    "big5": ["白天,夜晚", "男,女"],
    "cp949": ["낮,밤", "남자,여자"],
}


@pytest.mark.parametrize(("codec", "labels"), [(codec, labels) for codec, own in LABELS.items() for labels in own])
def test_a_few_labels_in_a_windows_code_page_are_read_and_the_guess_is_said(codec, labels):
    text = "".join(f"img_{row}.png,{label}\n" for row in range(20) for label in labels.split(","))
    charset = find_charset([text.encode(codec)])
    assert decode_text(text.encode(codec), "it", charset) == text
    assert charset.guess.startswith(f"is read as {charset.codec}, which gives '{labels[0]}")


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_no_guess(codec):
    content = "a.png,é\nb.png,ночь\n".encode(codec)
    assert decode_text(content, "it") == "a.png,é\nb.png,ночь\n"
    assert find_charset([content]).guess == ""


def test_a_code_page_that_shows_only_late_in_a_file_is_found():
    assert find_charset([b"a,1\n" * 1000, "день,2\nночь,3\n".encode("cp1251")]).codec == "cp1251"


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(InputError, match="not a text file"):
        decode_text(bytes(range(256)), "it")
