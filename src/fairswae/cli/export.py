"""`export`: write a checkpoint's encoder and decoder as ONNX."""

from fairswae.cli.inference import model_parser, open_model

DESCRIPTION = """\
Write encoder.onnx (images to codes) and decoder.onnx (codes to images), for batches of any size.
Images are float32 (N, C, H, W) in [0, 1]. A table's rows are float32 (N, C), as the encoder's metadata describes.
This needs the onnx extra."""
EXAMPLE = "fairswae export checkpoints/quickstart/version_0 --output onnx"


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder for the two files")
    options = parser.parse_args(arguments)

    from fairswae.autoencoder.export import export_onnx

    for path in export_onnx(open_model(options), options.output):
        print(f"Wrote {path}")
