package crowdtest

// Small manifests of each kind.
const (
	MasterPlaylist = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",URI="audio/en.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=960000,CODECS="avc1.64001f,mp4a.40.2",AUDIO="a"
high/index.m3u8
#EXT-X-VENDOR-NOTE:KEEP="me"
#EXT-X-STREAM-INF:BANDWIDTH=410000,CODECS="mp4a.40.2, avc1.42c00d",AUDIO="a"
/tv/low%20q/index.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2"
audio/en.m3u8
`
	LivePlaylist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:7\n#EXTINF:2,\n7.ts\n#EXTINF:1.5,a title\n8.ts\n"
	MPD          = `<MPD type="static" mediaPresentationDuration="PT8S"><Period><AdaptationSet contentType="video" mimeType="video/mp4">
<SegmentTemplate media="$RepresentationID$-$Number$.m4s" duration="4"/>
<Representation id="hi" bandwidth="960000"/><Representation id="lo" bandwidth="410000"/></AdaptationSet></Period></MPD>`
)
