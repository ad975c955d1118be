package ytwire

// ContentType is that of a UMP body.
const ContentType = "application/vnd.yt-ump"

// The types of UMP part.
const (
	EncryptedMedia   = 12
	MediaHeader      = 20
	Media            = 21
	MediaEnd         = 22
	LiveMetadata     = 31
	NextRequest      = 35
	FormatMetadata   = 42
	Redirect         = 43
	Error            = 44
	Reload           = 46
	StartPolicy      = 47
	RequestID        = 52
	CancelPolicy     = 53
	ContextUpdate    = 57
	ProtectionStatus = 58
	Snackbar         = 67
	AdCuePoints      = 69
	TimelineData     = 71
)

// Part is one frame of a UMP body.
type Part struct {
	Type    int
	Payload []byte
}

// MessagePart returns the wire form of a part that holds a message.
func MessagePart(kind int, fields ...Field) []byte {
	return Part{kind, Message(fields).Encode()}.Encode()
}

// Encode returns the wire form.
func (p Part) Encode() []byte {
	return append(appendNumber(appendNumber(nil, p.Type), len(p.Payload)), p.Payload...)
}

func appendNumber(to []byte, n int) []byte {
	switch {
	case n < 1<<7:
		return append(to, byte(n))
	case n < 1<<14:
		return append(to, 0x80|byte(n&0x3f), byte(n>>6))
	case n < 1<<21:
		return append(to, 0xc0|byte(n&0x1f), byte(n>>5), byte(n>>13))
	case n < 1<<28:
		return append(to, 0xe0|byte(n&0x0f), byte(n>>4), byte(n>>12), byte(n>>20))
	}
	return append(to, 0xf0, byte(n), byte(n>>8), byte(n>>16), byte(n>>24))
}

func cutNumber(data []byte) (n int, rest []byte, ok bool) {
	var b [5]int
	for i := range min(len(b), len(data)) {
		b[i] = int(data[i])
	}
	n, size := b[1]|b[2]<<8|b[3]<<16|b[4]<<24, 5
	switch {
	case b[0] < 0x80:
		n, size = b[0], 1
	case b[0] < 0xc0:
		n, size = b[0]&0x3f|b[1]<<6, 2
	case b[0] < 0xe0:
		n, size = b[0]&0x1f|b[1]<<5|b[2]<<13, 3
	case b[0] < 0xf0:
		n, size = b[0]&0x0f|b[1]<<4|b[2]<<12|b[3]<<20, 4
	}
	return n, data[min(size, len(data)):], size <= len(data)
}

// Split returns a body's whole parts, and an error if it ends inside another.
func Split(body []byte) (parts []Part, err error) {
	for len(body) > 0 {
		kind, rest, hasKind := cutNumber(body)
		size, rest, hasSize := cutNumber(rest)
		if !hasKind || !hasSize || size < 0 || size > len(rest) {
			return parts, ErrMalformed
		}
		parts = append(parts, Part{kind, rest[:size]})
		body = rest[size:]
	}
	return parts, nil
}
