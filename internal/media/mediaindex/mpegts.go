package mediaindex

import (
	"encoding/binary"
	"time"
)

const (
	packetBytes = 188
	// ProgramBytes is how much of a segment ReadProgram needs.
	ProgramBytes = 256 * packetBytes
)

// Program is what the start of an MPEG-TS segment says (ISO/IEC 13818-1). It is zero for other formats.
type Program struct {
	Streams []Stream
	// Start is when the first stream's first frame plays.
	Start time.Duration
}

// Stream is an entry of the program map.
type Stream struct{ Type, PID int }

// ReadProgram reads the start of a segment.
func ReadProgram(data []byte) (p Program) {
	mapPID, firstPID := -1, -1
	for ; len(data) >= packetBytes && data[0] == 0x47; data = data[packetBytes:] {
		payload := data[4:packetBytes]
		if data[3]&0x20 != 0 { // an adaptation field comes first
			payload = payload[min(1+int(payload[0]), len(payload)):]
		}
		if data[1]&0x40 == 0 { // the packet does not begin a table or a frame
			continue
		}
		switch pid := pidAt(data[1:]); {
		case pid == 0:
			for programs := tableIn(payload); len(programs) >= 4; programs = programs[4:] {
				mapPID = pidAt(programs[2:])
			}
		case pid == mapPID && p.Streams == nil:
			// After the clock's PID come the program's descriptors, and then five bytes and descriptors for each stream.
			table := tableIn(payload)
			for skip := 4; len(table) >= skip; skip = 5 {
				table = table[min(skip+lengthAt(table[skip-2:]), len(table)):]
				if len(table) >= 5 {
					p.Streams = append(p.Streams, Stream{int(table[0]), pidAt(table[1:])})
					if firstPID < 0 {
						firstPID = pidAt(table[1:])
					}
				}
			}
		case pid == firstPID && len(payload) >= 14 && payload[7]&0x80 != 0:
			stamp := payload[9:14]
			ticks := int64(stamp[0]>>1&7)<<30 | int64(binary.BigEndian.Uint16(stamp[1:])>>1)<<15 | int64(binary.BigEndian.Uint16(stamp[3:])>>1)
			p.Start = time.Duration(ticks) * time.Millisecond / 90
			return p
		}
	}
	return p
}

func pidAt(b []byte) int { return int(binary.BigEndian.Uint16(b) & 0x1fff) }

func lengthAt(b []byte) int { return int(binary.BigEndian.Uint16(b) & 0x0fff) }

// tableIn returns a table's entries, without its header and checksum.
func tableIn(payload []byte) []byte {
	const header, checksum = 8, 4
	if len(payload) == 0 || len(payload) < 1+int(payload[0])+header {
		return nil
	}
	section := payload[1+int(payload[0]):]
	return section[header:max(header, min(3+lengthAt(section[1:])-checksum, len(section)))]
}
