package member

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
)

// ReadJSON reads a message of at most limit bytes. It reads to the end, which lets the connection be used again.
func ReadJSON[Message any](body io.Reader, limit int64) (message Message, _ error) {
	text, err := io.ReadAll(io.LimitReader(body, limit+1))
	if err != nil {
		return message, err
	}
	if int64(len(text)) > limit {
		return message, fmt.Errorf("the message is over %d bytes", limit)
	}
	err = json.Unmarshal(text, &message)
	return message, err
}

// WriteJSON sends an answer.
func WriteJSON[Message any](w http.ResponseWriter, status int, message Message) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	return json.NewEncoder(w).Encode(message)
}
