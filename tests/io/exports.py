"""One small fleet, written as each monitoring system and table format would write it."""

import io
import json

import polars as pl

from tests.io.metrics import sine

START = 1_700_000_040
COUNT = 140
SERIES = [
    {"__name__": "load", "instance": "Zürich:9100", "job": "node"},
    {"__name__": "load", "instance": "web 2", "job": "node"},
    {"__name__": "errors", "instance": "web 2", "job": "node", "code": "500"},
]
LABELS = ["__name__", "code", "instance", "job"]


def samples(first=0, last=COUNT, series=SERIES):
    """Each series' labels, and its pairs of a time in seconds and a value."""
    for labels in series:
        seed = sum(map(ord, "".join(labels.values())))
        values = (50 + 10 * sine(COUNT, seed)).round(3).tolist()
        yield labels, [(START + 60 * at, values[at]) for at in range(first, last)]


def table(*span):
    rows = [
        dict.fromkeys(LABELS) | labels | {"timestamp": time, "value": value}
        for labels, pairs in samples(*span)
        for time, value in pairs
    ]
    frame = pl.DataFrame(rows, schema_overrides={"code": pl.String}, infer_schema_length=None)
    return frame.with_columns(pl.from_epoch("timestamp", "s").cast(pl.Datetime("us")))


def prometheus(*span, indent=None):
    result = [
        {"metric": labels, "values": [[time, str(value)] for time, value in pairs]}
        for labels, pairs in samples(*span)
    ]
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    return json.dumps(answer, indent=indent, ensure_ascii=False)


def victoria(*span):
    lines = (
        {
            "metric": labels,
            "values": [v for _, v in pairs],
            "timestamps": [1000 * t for t, _ in pairs],
        }
        for labels, pairs in samples(*span)
    )
    return "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)


def _braces(labels, between):
    return "{" + between.join(f'{key}="{text}"' for key, text in labels.items()) + "}"


def promtool(*span):
    return "".join(
        f"{_braces(labels, ', ')} {value} {1000 * time}\n"
        for labels, pairs in samples(*span)
        for time, value in pairs
    )


def openmetrics(*span):
    lines = []
    for labels, pairs in samples(*span):
        name, rest = labels["__name__"], {k: v for k, v in labels.items() if k != "__name__"}
        lines += [f"# HELP {name} What it is.", f"# TYPE {name} gauge"]
        lines += [f"{name}{_braces(rest, ',')} {value} {time}.000" for time, value in pairs]
    return "\n".join([*lines, "# EOF", ""])


def influx(*span, annotated=True):
    lines = []
    for number, (labels, pairs) in enumerate(samples(*span)):
        tags = {key: text for key, text in labels.items() if key != "__name__"}
        if annotated:
            lines.append("#group,false,false,true,true,false,false" + ",true" * (2 + len(tags)))
            kinds = "string,long" + ",dateTime:RFC3339" * 3 + ",double"
            lines.append(f"#datatype,{kinds}" + ",string" * (2 + len(tags)))
            lines.append("#default,_result,,,,," + "," * (2 + len(tags)))
        lines.append(
            ",result,table,_start,_stop,_time,_value,_field,_measurement," + ",".join(tags)
        )
        times = pl.from_epoch(pl.Series([time for time, _ in pairs]), "s").dt.to_string("%FT%TZ")
        bounds = f"{times[0]},{times[-1]}"
        for time, (_, value) in zip(times, pairs, strict=True):
            cells = f"{bounds},{time},{value},{labels['__name__']},system,{','.join(tags.values())}"
            lines.append(f",{'' if annotated else '_result'},{number},{cells}")
        lines.append("")
    return "\n".join(lines) + "\n"


def json_lines(*span):
    return table(*span).write_ndjson()


def json_array(*span):
    return json.dumps(json.loads(table(*span).write_json()), indent=1, ensure_ascii=False)


def telegraf(*span):
    rows = (
        {"fields": {"usage": value}, "name": "cpu", "tags": labels, "timestamp": time}
        for labels, pairs in samples(*span)
        for time, value in pairs
    )
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def feather(*span):
    table(*span).cast({"job": pl.Categorical}).write_ipc(buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


def arrow_stream(*span):
    table(*span).write_ipc_stream(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(*span):
    table(*span).write_excel(buffer := io.BytesIO(), position="B3")
    return buffer.getvalue()


TEXT = {
    "prometheus": prometheus,
    "indented prometheus": lambda *span: prometheus(*span, indent=2),
    "victoria": victoria,
    "promtool": promtool,
    "openmetrics": openmetrics,
    "influx": influx,
    "bare influx": lambda *span: influx(*span, annotated=False),
    "json lines": json_lines,
    "json array": json_array,
    "telegraf": telegraf,
}
BINARY = {"feather": feather, "arrow stream": arrow_stream, "workbook": workbook}


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
