from avicube.store.writer import Writer


def rejoin(writer: Writer) -> list[str]:
    taxa: dict = {}
    for source, record in writer.manifest["sources"].items():
        for label, english in record["species"].items():
            t = taxa.setdefault(
                label,
                {"common_name": english or label, "aliases": [], "labels": {}, "warnings": []},
            )
            t["labels"][source] = [label]
    writer.manifest["species"] = dict(sorted(taxa.items()))
    return []
