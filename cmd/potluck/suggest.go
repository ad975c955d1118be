package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/potluck-cache/potluck/internal/sites/suggest"
)

type suggestRulesCommand struct {
	Files []string `arg:"" name:"file.har" help:"A browser's recording of a lecture being played. Give two people's to compare them."`
}

func (s *suggestRulesCommand) Run(c console, flags *rulesCommand) error {
	if len(s.Files) > suggest.MaxRecordings {
		return usageError{fmt.Errorf("there are %d files and %d are allowed: two people's are enough", len(s.Files), suggest.MaxRecordings)}
	}
	var recordings []*suggest.Recording
	for _, path := range s.Files {
		recording, err := readRecording(c.ctx, path)
		if pathError, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathError.Err
		}
		if err != nil {
			return fmt.Errorf("%s: %w", printable(path), err)
		}
		recordings = append(recordings, recording)
	}
	suggestion, err := suggest.From(recordings...)
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, suggestion, func(w io.Writer) { io.WriteString(w, suggestion.TOML()) })
}

func readRecording(ctx context.Context, path string) (*suggest.Recording, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// A large file takes seconds, and Ctrl-C must not wait for it.
	stop := context.AfterFunc(ctx, func() { file.Close() })
	defer stop()
	recording, err := suggest.Read(file)
	if ctx.Err() != nil {
		return nil, errors.New("interrupted")
	}
	return recording, err
}
