#!/bin/sh
# usage: build.sh FOLDER
# Compiles each shader for each set of formats into FOLDER, and validates it. Needs glslang and spirv-val.
set -eu
source=$(dirname "$0")

type_of() {
  case $1 in
    fp32) echo float ;;
    fp16) echo float16_t ;;
    bf16) echo bfloat16_t ;;
    *) echo "float$1_t" ;;
  esac
}

build() {
  for shader in dot time; do
    module=$folder/${shader}_$1_$2_$3.spv
    glslang --quiet -g0 --target-env vulkan1.3 -DTA="$(type_of "$1")" -DTB="$(type_of "$2")" -DTC="$(type_of "$3")" \
      -o "$module" "$source/$shader.comp"
    spirv-val --target-env vulkan1.3 "$module"
  done
}

folder=$1
for format in fp16 bf16; do
  build $format $format $format
  build $format $format fp32
done
for a in e4m3 e5m2; do
  for b in e4m3 e5m2; do
    build $a $b fp16
    build $a $b fp32
  done
done
