FROM python:3.11-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3,dashboard]" \
    && useradd --create-home --uid 1000 censim \
    && install --directory --owner censim /outputs

USER censim
WORKDIR /home/censim
VOLUME /outputs
CMD ["censim", "--help"]
