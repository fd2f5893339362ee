# docker build -t mfzoo .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" mfzoo fit runs.csv --outputs drag --out wing.mfzoo
FROM python:3.11-slim

# On Linux the default torch is the CUDA build: several GB, and it runs with or without `--gpus all`.
# For a small CPU-only image, pass --build-arg TORCH_INDEX=<the CPU index on PyTorch's install page>.
ARG TORCH_INDEX=""
ENV PIP_NO_CACHE_DIR=1

# torch has a layer of its own, so that a change to the source does not download it again.
WORKDIR /opt/mfzoo
COPY scripts/tested-versions.txt ./
RUN pip install --no-deps ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} "$(grep '^torch==' tested-versions.txt)" \
    && pip install --constraint tested-versions.txt torch

COPY pyproject.toml README.md LICENSE ./
COPY mfzoo mfzoo
RUN pip install --constraint tested-versions.txt '.[all]'
COPY configs configs

# Any user id works: libraries find a name and a place for their caches here.
ENV HOME=/tmp USER=mfzoo
RUN useradd --no-create-home mfzoo && install --directory --owner mfzoo /data
USER mfzoo
WORKDIR /data
ENTRYPOINT ["mfzoo"]
CMD ["--help"]
