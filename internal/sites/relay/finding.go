package relay

// Finding is one line of a site handler's account of a URL. It never holds a cookie, token or signed URL.
type Finding struct {
	Topic string `json:"topic"`
	Text  string `json:"text"`
}
