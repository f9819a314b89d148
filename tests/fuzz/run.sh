#!/bin/sh
# run.sh FUZZER CORPUS [OPTION...]
#
# Runs a fuzzer from its seeds. New inputs go into the folder CORPUS, and findings beside it.
set -eu
here=$(dirname "$0")
fuzzer=$1 corpus=$2
shift 2

mkdir -p "$corpus"
export OPENBLAS_NUM_THREADS=1
case $fuzzer in
*file_fuzzer)
    "$(dirname "$fuzzer")/file_seeds" "$corpus"
    set -- "$@" "$here"/../released/v[0-9]*
    ;;
*factory_fuzzer) set -- "$@" -dict="$here/factory.dict" -max_len=200 ;;
esac
exec "$fuzzer" "$corpus" -artifact_prefix="$corpus-" -timeout=60 "$@"
