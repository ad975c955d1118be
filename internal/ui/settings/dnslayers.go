package settings

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/base/textfile"
)

const (
	recordsFile     = "dns-records.json"
	maxRecordsBytes = 64 << 20
)

// RecordLayers gives a redirector the merged records of its config file, its campus and its own API.
type RecordLayers struct {
	server *dnsredirect.Server
	path   string

	mu            sync.Mutex
	layers        map[string][]dnsredirect.Record
	sources       map[string]string // of each record in force, by name
	campusSetting []byte
	campusErr     error
}

// OpenRecordLayers applies the configured records, and those that are saved in dir.
func OpenRecordLayers(dir string, server *dnsredirect.Server, configured []dnsredirect.Record) (*RecordLayers, error) {
	path := filepath.Join(dir, recordsFile)
	text, err := textfile.Read(path, maxRecordsBytes)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	local, err := decodeRecords(text)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be used (%w): mend it, or move it away to start without its records", path, err)
	}
	l := &RecordLayers{server: server, path: path, layers: map[string][]dnsredirect.Record{fromLocal: local}}
	return l, l.setLayer(fromConfig, configured, nil)
}

// SetCampus takes in the campus's setting. It is called by one goroutine at a time.
func (l *RecordLayers) SetCampus(setting []byte) {
	if bytes.Equal(setting, l.campusSetting) {
		return
	}
	l.campusSetting = setting
	records, err := decodeRecords(setting)
	if err == nil {
		err = l.setLayer(fromCampus, records, nil)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.campusErr = err
}

// CampusProblem returns why the campus's latest records are not in use, or nil.
func (l *RecordLayers) CampusProblem() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.campusErr
}

// setLayer changes nothing unless the records are valid together and save, if there is one, succeeds.
func (l *RecordLayers) setLayer(layer string, records []dnsredirect.Record, save func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	layers := maps.Clone(l.layers)
	layers[layer] = records
	byName, sources := map[string]dnsredirect.Record{}, map[string]string{}
	for _, from := range []string{fromConfig, fromCampus, fromLocal} {
		for _, record := range layers[from] {
			byName[record.Name] = WithPageHosts(record)
			sources[record.Name] = from
		}
	}
	var merged []dnsredirect.Record
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		merged = append(merged, byName[name])
	}
	if _, err := dnsredirect.Canonical(merged); err != nil {
		return InvalidRecordsError{err}
	}
	if save != nil {
		if err := save(); err != nil {
			return fmt.Errorf("the record was not changed, because it could not be saved: %w", err)
		}
	}
	l.layers, l.sources = layers, sources
	return l.server.SetRecords(merged)
}

// Own returns the records that were set on this redirector.
func (l *RecordLayers) Own(context.Context) ([]dnsredirect.Record, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.layers[fromLocal], nil
}

// Save replaces those.
func (l *RecordLayers) Save(_ context.Context, records []dnsredirect.Record) error {
	text, err := encodeRecords(records)
	if err != nil {
		return err
	}
	return l.setLayer(fromLocal, records, func() error { return atomicfile.Write(l.path, text) })
}

// List returns the records in force, from every layer.
func (l *RecordLayers) List(context.Context) ([]DNSRecord, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	listed := []DNSRecord{}
	for _, record := range l.server.Records() {
		listed = append(listed, DNSRecord{record, l.sources[record.Name]})
	}
	return listed, nil
}
