"""Text files as people save them: the same vectors and ids, or an error that says why not."""

import base64
import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from faiss_bebr.readers import InputError, read_ids

IDS = ["007", "café", "c 3", "d4"]
X = np.array([[0.125, -1.5, 12], [1.25, 0.001, -3], [2, 1e-05, 0.75], [0.5, 0.25, 0.375]])
ROWS = [",".join(f"{value:g}" for value in row) for row in X]


def lines(template, header=None):
    body = "".join(
        template.format(i=i, n=i + 1, id=name, row=row, spaced=row.replace(",", ", ")) + "\n"
        for i, (name, row) in enumerate(zip(IDS, ROWS, strict=True))
    )
    return body if header is None else f"{header}\n{body}"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def save(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


CLEAN = lines("{id},{row}", "id,x0,x1,x2")
JSONL = lines('{{"id": "{id}", "embedding": [{spaced}]}}')

WITH_IDS = {
    "clean": CLEAN,
    "no header": lines("{id},{row}"),
    "pandas, two levels of names": lines("{id},{row}", ",emb,emb,emb\n,0,1,2"),
    "beside a record": lines("{id},{row},\"{{'box': [1, 2]}}\"", "id,x0,x1,x2,meta"),
    "joined files": lines("id,0,1,2\n{id},{row}"),
    "psql": lines(" {id} | [{row}]", " id | v\n----+---") + "(4 rows)\n",
    "Markdown": lines("| {id} | [{row}] |", "| id | v |\n|---|---|"),
    "beside a projection": lines("{id},{row},0.5,1.5", "id,emb0,emb1,emb2,umap0,umap1"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": european(CLEAN),
    "decimal commas, no header": european(lines("{id},{row}")),
    "decimal commas and tabs": european(CLEAN).replace(";", "\t"),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in european(CLEAN).splitlines()
    ),
    "Excel's hint": "sep=;\n" + european(CLEAN),
    "title": "Embeddings of March, 2024\n\n" + CLEAN,
    "title of two words": "Two words\t\n" + lines("{id}\t[{spaced}]", "id\tv"),
    "padded title": "Embeddings,,,\n,,,\n" + CLEAN,
    "title, no header": "Embeddings of 2024\n" + lines("{id},{row}"),
    "export details": "Exported;2024-03-01\nRows;4\n" + european(CLEAN),
    "group names": ",vector,vector,vector\n" + CLEAN,
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,,,\n",
    "typographic minus": CLEAN.replace(",-", ",\u2212"),
    "pandas index": lines("{i},{id},{row}", ",id,x0,x1,x2"),
    "pandas index twice": lines("{i},{i},{id},{row}", ",Unnamed: 0,word,0,1,2"),
    "ids as the pandas index": lines("{id},{row}", ",0,1,2"),
    "numbered header": lines("{id},{row}", "id,0,1,2"),
    "R row names": lines('"{id}",{row}', '"V1","V2","V3"'),
    "ids last": lines("{row},{id}", "a,b,c,Doc ID"),
    "other columns": lines('{id},1999,"a; b, c",{row},0.5', "id,year,text,e_1,e_2,e_3,score"),
    "one cell": lines('{id},"[{spaced}]"', "id,embedding"),
    "one cell, no header": lines('{id},"[{spaced}]"'),
    "one cell, unquoted": lines("{id},[{spaced}]", "id,embedding"),
    "one cell, semicolons": lines("{id};[{spaced}]", "id;embedding"),
    "one cell, no brackets": lines("{id}\t{row}", "id\tv"),
    "one cell, PostgreSQL": lines('{id},"{{{row}}}"', "id,v"),
    "one cell, NumPy": lines('{id}|"[ {row}]"', "id|v").replace(",", "\n "),
    "one cell, with semicolons inside": lines("{id}|[{row}]").replace(",", "; "),
    "a last column without a name": lines("{row},{id},{i}", "x0,x1,x2,id,"),
    "one cell and text": lines('{i},{id},(see 1) [2],"[{row}]",3.5', ",id,text,v,stars"),
}
WITHOUT_IDS = {
    "bare": lines("{row}"),
    "header": lines("{row}", "a,b,c"),
    "decimal commas": european(lines("{row}")),
    "savetxt": lines("{row}", "# a,b,c").replace(",", " "),
    "aligned": lines("  {row}").replace(",", "   "),
    "pandas": lines("{i},{row}", ",0,1,2"),
    "pandas, no index": lines("{row}", "0,1,2"),
    "pandas, no header": lines("{i},{row}"),
    "pandas, semicolons": european(lines("{i},{row}", ",0,1,2")),
    "pandas series": lines('{i},"[{spaced}]"', ",0"),
    "lists": lines("[{spaced}]"),
    "quoted lists": lines('"[{spaced}]"', "embedding"),
}
JSON_FORMS = {
    "clean": JSONL,
    "other keys": lines('{{"embedding": [{row}], "tags": ["a"], "n": {i}, "_id": "{id}"}}'),
    "a list in a string": lines('{{"id": "{id}", "vector": "[{spaced}]"}}'),
    "one array": json.dumps([json.loads(line) for line in JSONL.splitlines()], indent=1),
    "comment": "// exported\n" + JSONL,
}
SAVINGS = {
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip("\n"),
    "blank lines": lambda text: text.replace("\n", "\n\n  \n"),
    "code fence": lambda text: f"```\n{text}\n```\n",
}


def check(contents, ids):
    np.testing.assert_array_equal(contents.vectors, X.astype(np.float32))
    assert contents.ids == ids


@pytest.mark.parametrize(
    ("name", "text", "ids"),
    [pytest.param("v.csv", text, IDS, id=form) for form, text in WITH_IDS.items()]
    + [
        pytest.param("v.TSV", text, None, id=f"no ids, {form}")
        for form, text in WITHOUT_IDS.items()
    ]
    + [pytest.param("v.jsonl", text, IDS, id=f"JSON, {form}") for form, text in JSON_FORMS.items()]
    + [pytest.param("v.jsonl", lines("[{spaced}]"), None, id="JSON, lists")],
)
def test_every_form_saved_every_way_reads_the_same(read, small_batches, name, text, ids):
    check(read(save(name, text)), ids)
    check(read(save(f"{name}.gz", gzip.compress(text.encode()))), ids)
    for saving in SAVINGS.values():
        check(read(save(name, saving(text))), ids)
    for encoding in ("utf-16", "utf-16-be", "utf-32", "gb18030"):
        check(read(save(name, text.encode(encoding)), encoding=encoding), ids)


def test_a_clean_file_gets_no_notice(read):
    assert read(save("v.csv", CLEAN)).notices == ""
    assert read(save("v.csv", WITHOUT_IDS["bare"])).notices == ""


def test_columns_follow_the_numbers_in_their_names(read):
    text = "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines())
    contents = read(save("v.csv", text))
    check(contents, IDS)
    assert "order" in contents.notices


@pytest.mark.parametrize("template", ["{n}0,{row}", "{n}0.0,{row}", "{n}.000000e+01,{row}"])
def test_unnamed_whole_numbers_ahead_of_fractions_are_ids(read, template):
    contents = read(save("v.csv", lines(template)))
    assert contents.vectors.shape == (4, 3)
    assert contents.ids == ["10", "20", "30", "40"]
    assert "column 1 is read as the ids" in contents.notices
    assert read("v.csv", id_column="none").vectors[:, 0].tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (lines("{row},{n}7"), "column 4"),
        (lines("{row},1", "a,b,c,label"), "column 'label'"),
        ("17,0.5,0.25\n", "column 1"),
        ("id,dim,value\na,0,0.5\na,1,0.25\nb,0,1.5\n", "column 'dim'"),
        ("17,3,3\n5,3,4\n90,4,4\n", "column 1"),
    ],
)
def test_possible_ids_are_never_coordinates_without_notice(read, text, column):
    assert (
        f"the whole numbers in {column} are read as coordinates"
        in read(save("v.csv", text)).notices
    )


@pytest.mark.parametrize(
    ("text", "message", "options", "first_row"),
    [
        ("1,5,7\n2,0,7\n3,9,1\n", "--id-column 1 or", {"id_column": "1"}, [5, 7]),
        ("0,1,2\n5,5,7\n5,0,7\n", "line 1: .*--no-header", {"header": True}, [5, 5, 7]),
        ("0,1,2\n5,5,7\n5,0,7\n", "line 1: .*--no-header", {"header": False}, [0, 1, 2]),
        ("1,234;5,678\n", "'1,234' .*thousands", {"decimal": ","}, [1.234, 5.678]),
        (
            "2 4\nthe 0.5 1.5 2.5\nof 0.1 0.2 0.3\n",
            "--skip-lines 1",
            {"skip_lines": 1},
            [0.5, 1.5, 2.5],
        ),
        (CLEAN.encode("cp1252"), "not utf-8.*--encoding", {"encoding": "cp1252"}, X[0]),
        (CLEAN.encode("utf-16"), "not utf-8.*--encoding utf-16", {"encoding": "utf-16"}, X[0]),
        (lines("{id}\t{row}"), "at ',' or at '.t'.*--delimiter", {"delimiter": "\t"}, X[0]),
        (lines("{id};{row}"), "at ',' or at ';'.*--delimiter", {"delimiter": ","}, X[0, 1:]),
        (lines("{row},{row}", "a0,a1,a2,b0,b1,b2"), "a0..a2, b0..b2", {"column": "b0..b2"}, X[0]),
        ('a,b\n"[1, 2]","[3, 4]"\n', "any of a, b", {"column": "b"}, [3, 4]),
        ("doc_id,user_id,a,b\n1,2,.5,.25\n", "any of doc_id", {"id_column": "doc_id"}, [0.5, 0.25]),
        ("n,t,a,b\n1.5,hi,.5,.25\n", "'t' lies between", {"column": "a..4"}, [0.5, 0.25]),
    ],
)
def test_an_ambiguous_file_stops_until_an_option_settles_it(
    read, text, message, options, first_row
):
    with pytest.raises(InputError, match=f"^v.csv.*{message}"):
        read(save("v.csv", text))
    np.testing.assert_allclose(read("v.csv", **options).vectors[0], first_row, rtol=1e-6)


LONG = "".join(f"r{i},0.5,{i}.25,-1.5\n" for i in range(300))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("v.csv", "", "the file is empty"),
        ("v.csv", "id,x0,x1\n", "no rows of numbers"),
        ("v.csv", ",0,1,2\n", "no rows of numbers"),
        ("v.csv", CLEAN[:-7], "line 5: the row has 3 cells.*cut short"),
        ("v.csv", CLEAN.replace("-3", "-3,4"), "line 3: the row has 5 cells"),
        ("v.csv", "0.5\n" + lines("{row}"), "line 1: the row has 1 cells"),
        ("v.csv", "0.5,0.25\n" + lines("{row}"), "line 1: the row has 2 cells"),
        ("v.csv", "a,b,c\n0,5,1,25,3,5\n0,7,2,25,3,5\n", "line 1: the row has 3 cells"),
        ("v.csv", CLEAN.replace("0.125", ""), "line 2: column 'x0' is empty"),
        ("v.csv", CLEAN.replace("0.125", "1_000"), "line 2: column 'x0' holds '1_000'"),
        ("v.csv", CLEAN.replace("0.125", "NaN"), "line 2: coordinate 0 is nan"),
        ("v.csv", CLEAN.replace("0.75", "1e39"), "line 4: .*too large for float32"),
        ("v.csv", CLEAN.replace("d4", ""), "line 5: the id is missing"),
        ("v.csv", lines("{n},{row}", "id,a,b,c") + "1.23457E+17,1,2,3", "line 6: .*lost digits"),
        ("v.csv", lines("900719925474099{n}.0,{row}", "id,a,b,c"), "line 3: .*lost digits"),
        ("v.csv", CLEAN.replace("x1", "x0"), "the header has column 'x0' twice"),
        ("v.csv", CLEAN.replace("x2\n", "x2\n,m,m,m\n"), "line 2: column 'x0' holds 'm'"),
        ("v.csv", CLEAN + "Total,3.875,-1.249,10.125\n", "the last row holds the sums"),
        ("v.csv", CLEAN + CLEAN.upper(), "line 6: column 'x0' holds 'X0'"),
        ("v.csv", "version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        ("v.csv", lines("{id},\"{{'v': [{spaced}]}}\"", "id,doc"), "no vectors.* id, doc"),
        ("v.csv.tar.gz", gzip.compress(bytes(1024), mtime=0), "an archive; unpack it first"),
        ("v.csv", "n/a,n/a,n/a\n" + lines("{row}"), "line 1: column 1 holds 'n/a'"),
        ("v.csv", lines("{row}").replace("-1.5", "oops"), "line 1: column 2 holds 'oops'"),
        ("v.csv", european(CLEAN).replace(";12", ";1.2"), "line 2: .*decimal mark"),
        ("v.csv", LONG + "last,0.5,0.5\n", "line 301: the row has 3 cells"),
        ("v.csv", CLEAN[:-1].encode() + "é".encode()[:1], "cut short"),
        ("v.csv", lines('{row},"{id}"', "a,b,c,id")[:-3], "line 5: .*cut short"),
        ("v.csv", WITH_IDS["one cell"][:-5], "line 5: .*cut short"),
        ("v.csv", WITH_IDS["one cell, unquoted"][:-3], "line 5: .*cut short"),
        ("v.csv", WITH_IDS["one cell"].replace(", -3", ""), "line 3: the vector has 2 coord"),
        ("v.csv", 'v\n"[0.1 0.2 ... 0.3]"\n', "line 2: the vector was shortened"),
        ("v.csv", lines("{n}:[{row}]"), "no rows of numbers; --delimiter"),
        ("v.csv", CLEAN.replace("-1.5", "(1.5)"), r"line 2: column 'x1' holds '\(1.5\)'"),
        ("v.txt", "[[0.5 1.5]\n ...\n [2.5 1.5]]", "the array was shortened"),
        ("v.csv", "v\n[0,5 1,5]\n", "line 2: "),
        ("v.csv.gz", gzip.compress(LONG.encode())[:-20], "cut short"),
        ("v.jsonl", JSONL[:-9], "line 4: .*cut short"),
        ("v.jsonl", JSONL.replace("0.001", "null"), "line 2: coordinate 1 holds 'null'"),
        ("v.jsonl", JSONL.replace("0.001", "true"), "line 2: coordinate 1 holds 'true'"),
        ("v.jsonl", JSONL.replace("0.001", "9" * 400), "line 2: .*too large"),
        ("v.jsonl", JSONL.replace(", -3", ""), "line 2: the vector has 2 coordinates"),
        ("v.jsonl", JSONL.replace('"id": "007", ', ""), "line 1: there is no key 'id'"),
        ("v.jsonl", JSONL.replace('"d4"', "1e17"), "line 4: .*lost digits"),
        ("v.jsonl", JSONL + '{"id": "e"}\n', "line 5: there is no key 'embedding'"),
        ("v.jsonl", '{"text": "hello"}\n', "found no vectors.*text"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_a_faulty_file_is_named_with_the_row_and_the_cause(read, name, content, message):
    with pytest.raises(InputError, match=f"^{name}.*{message}"):
        read(save(name, content))


@pytest.mark.parametrize("text", [CLEAN, WITH_IDS["one cell"], european(CLEAN), JSONL])
def test_a_file_cut_anywhere_keeps_its_earlier_rows_or_fails(read, text):
    name = "v.jsonl" if text is JSONL else "v.csv"
    whole = 0
    for size in range(text.index("café"), len(text)):
        try:
            contents = read(save(name, text[:size]))
        except InputError:
            continue
        whole += 1
        # Nothing shows a cut inside a row's last number.
        found = contents.vectors.ravel()[:-1]
        np.testing.assert_array_equal(found, X.astype(np.float32).ravel()[: len(found)])
        assert contents.vectors.shape[1] == 3
    assert 0 < whole < len(text) // 3


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("ids.txt", "\n".join(IDS)),
        ("ids.txt", "\r\n\r\n".join(IDS).encode("utf-8-sig")),
        ("ids.csv", "doc_id\n" + lines('"{id}"')),
    ],
)
def test_a_file_of_ids(name, content):
    assert read_ids(Path(save(name, content)), 4).names == IDS
    assert read_ids(Path(name), None).names[-4:] == IDS
    with pytest.raises(InputError, match="ids, but there are 9 vectors"):
        read_ids(Path(name), 9)


@pytest.mark.parametrize("odd", ["007", "-1", "+5", "1.0", "9223372036854775808", "\u0663"])
def test_ids_are_labels_only_if_a_label_spells_them_the_same(odd):
    assert read_ids(Path(save("ids.txt", f"0\n{2**63 - 1}")), 2).labels.tolist() == [0, 2**63 - 1]
    assert read_ids(Path(save("ids.txt", f"5\n{odd}")), 2).names == ["5", odd]


FRACTIONS = (X + 1 / 1024).astype(np.float32)
SPELLINGS = {
    "repr": lambda row: np.array_repr(np.asarray(row), max_line_width=30, precision=9),
    "NumPy 2's list": lambda row: "[" + ", ".join(f"np.float32({v})" for v in row) + "]",
    "PyTorch": lambda row: f"tensor({row.tolist()}, device='cuda:0')",
    "Spark, sparse": lambda row: f"(3,[0,1,2],{row.tolist()})",
    "semicolons": lambda row: ";".join(map(str, row)),
    "bars": lambda row: "|".join(map(str, row)),
    "base64": lambda row: base64.b64encode(np.tile(row, 2).tobytes()).decode(),
    "base64 for URLs": lambda row: base64.urlsafe_b64encode(np.tile(row, 4).tobytes()).decode(),
    "bytea": lambda row: "\\x" + np.tile(row, 2).tobytes().hex(),
    "Python's bytes": lambda row: repr(np.tile(row, 2).tobytes()),
}


@pytest.mark.parametrize("form", SPELLINGS)
@pytest.mark.parametrize("step", [1, -1])
def test_a_vector_in_one_cell_as_programs_spell_it(read, form, step):
    rows = [["id", "embedding"], *zip(IDS, map(SPELLINGS[form], FRACTIONS), strict=True)]
    with open("v.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(row[::step] for row in rows)
    contents = read("v.csv")
    np.testing.assert_array_equal(contents.vectors[:, :3], FRACTIONS)
    assert contents.ids == IDS


@pytest.mark.parametrize(
    "text",
    [
        str(X.tolist()),
        np.array2string(X, max_line_width=20),
        np.array_repr(X),
        "\n".join(np.array2string(row, max_line_width=12) for row in X),
    ],
)
def test_printed_arrays(read, text):
    check(read(save("v.txt", text)), None)
    with pytest.raises(InputError, match="cut short"):
        read(save("v.txt", text.rstrip(")")[:-1]))


@pytest.mark.parametrize("text", [CLEAN, JSONL, lines("{id},{row}") + "# 4 rows\n"])
def test_text_under_a_name_that_says_nothing(read, text):
    check(read(save("v.dat", text)), IDS)


def stray(delimiter, *texts):
    rows = zip(IDS, texts, X.astype(str).tolist(), strict=True)
    return save("v.csv", "".join(delimiter.join([i, text, *row]) + "\n" for i, text, row in rows))


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize("text", ['"opens', '"Hi" she said', '"'])
def test_a_quotation_mark_that_breaks_the_standard_is_text(read, delimiter, text):
    check(contents := read(stray(delimiter, "plain", text, "plain", "plain")), IDS)
    assert "enclose no cell" in contents.notices
    with pytest.raises(InputError, match="line 2: a quotation mark is out of place"):
        read("v.csv", quotes=True)


def test_quotation_marks_around_whole_rows_have_two_readings(read):
    texts = "plain", '"opens', "plain", 'closes"'
    with pytest.raises(InputError, match=r"line 2: .*one row or several; pass --quotes or --no-q"):
        read(stray("\t", *texts))
    check(read("v.csv", quotes=False), IDS)
    assert read("v.csv", quotes=True).ids == IDS[:2]
    # With commas, the standard decides.
    assert (contents := read(stray(",", *texts))).ids == IDS[:2]
    assert "with --no-quotes as several" in contents.notices
    check(read("v.csv", quotes=False), IDS)


def test_sparks_escapes(read):
    check(read(save("v.csv", CLEAN.replace("d4", r'"d,\"4\""'))), [*IDS[:3], 'd,"4"'])


@pytest.mark.parametrize("pattern", ["report|{}", "gi|{}|ref|NM_1|", "doc;{};7", "a {} 7", "a\t{}"])
@pytest.mark.parametrize("header", [[], [["id", "x0", "x1", "x2"]]])
def test_other_delimiters_in_the_ids_of_plain_csv(read, pattern, header):
    ids = [pattern.format(7 * i) for i in range(len(X))]
    with open("v.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(header + [[i, *row] for i, row in zip(ids, X, strict=True)])
    check(read("v.csv"), ids)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.sql", "SET x = 1;\n", "a database dump; export"),
        ("t.txt", "--\n-- PostgreSQL database dump\n--\n" + lines("{n}\t[{row}]"), "dump; export"),
        ("t", "COPY t (id, v) FROM stdin;\n" + lines("{n}\t[{row}]"), "dump; export"),
        ("t.ndjson", lines('{{"index": {{"_id": "{id}"}}}}\n{{"v": [{row}]}}'), "bulk.*export"),
        ("t.json", lines('{{"create": {{}}}}\n{{"v": [{row}]}}'), "bulk.*export"),
    ],
)
def test_a_dump_or_a_bulk_file_is_refused_by_name(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(save(name, text))


def test_a_pandas_index_with_a_late_gap_goes_before_a_column_of_text(read):
    for last, ids in ((299, [f"r{i}" for i in range(300)]), (400, [*map(str, range(299)), "400"])):
        rows = zip([*range(299), last], LONG.splitlines(keepends=True), strict=True)
        assert (
            read(save("v.csv", ",name,a,b,c\n" + "".join(f"{i},{r}" for i, r in rows))).ids == ids
        )


def test_a_fault_among_the_ids_does_not_move_them_to_another_column(read):
    names = ["NaN", *map(str, range(1001, 1020))]
    text = "".join(f"{name}\thello\t[0.5,0.25]\n" for name in names)
    assert read(save("v.tsv", text)).ids == names


WORDS = ["the", '"', ",", "1990", "new york", "#", "nan", '"a', "café", "\ufeffof", "\ufeff", "in"]


@pytest.mark.parametrize("header", ["", "12 3\n"])
def test_word_vectors(read, header):
    vectors = np.tile(FRACTIONS, (3, 1))
    rows = list(zip(WORDS, vectors, strict=True))
    text = header + "".join(f"{word} {' '.join(map(str, row))} \n" for word, row in rows)
    for content in (text, *(saving(text) for saving in SAVINGS.values())):
        contents = read(save("v.txt", content))
        np.testing.assert_array_equal(contents.vectors, vectors)
        assert contents.ids == WORDS
    if header:
        with pytest.raises(InputError, match="promises 12 words, not 11; the file is cut short"):
            read(save("v.txt", text[: text.rindex("in ")]))


def test_word2vec_binary(read):
    words = [name.replace(" ", "_") for name in IDS]
    rows = zip(words, X.astype("<f4"), strict=True)
    content = b"4 3\n" + b"".join(word.encode() + b" " + row.tobytes() for word, row in rows)
    check(read(save("v.bin", content)), words)
    check(read(save("v.bin.gz", gzip.compress(content))), words)
    with pytest.raises(InputError, match=r"row 3: .*cut short"):
        read(save("v.bin", content[:-1]))


def test_quotes_around_a_few_ids_have_two_readings(read):
    text = lines("{id},{row}").replace(",", "\t")
    some = save("v.tsv", text.replace("d4", '"d4"'))
    check(contents := read(some), IDS)
    assert "are dropped; --no-quotes" in contents.notices
    check(read(some, quotes=False), [*IDS[:3], '"d4"'])
    assert "--no-quotes" not in read(save("v.csv", lines('"{id}",{row}'))).notices


def test_a_matrix_on_one_line_is_said_to_be_one_vector(read):
    np.tile(X, (100, 1)).tofile("v.txt", sep=" ")
    assert "one vector of 1,200 numbers" in read("v.txt").notices
