#!/bin/sh
# Makes the demo's clip from ffmpeg's test sources: two tracks, cut and indexed as YouTube's are.
set -e
cd "$(dirname "$0")"
dash="-movflags +dash+global_sidx+skip_trailer -frag_duration 4000000 -map_metadata -1 -fflags +bitexact"
ffmpeg -v error -y -f lavfi -i testsrc=size=256x144:rate=5:duration=240 -pix_fmt yuv420p \
  -c:v libx264 -preset veryslow -crf 36 -g 20 -keyint_min 20 -sc_threshold 0 -bf 0 $dash video.mp4
ffmpeg -v error -y -f lavfi -i sine=frequency=220:beep_factor=2:sample_rate=16000:duration=240 \
  -c:a aac -b:a 8k $dash audio.m4a
