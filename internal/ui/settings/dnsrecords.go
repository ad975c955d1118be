package settings

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
)

const (
	recordsFormat = 1
	youTubeMedia  = "*.googlevideo.com"
)

// Where a record was set. For one name, each beats those before it.
const (
	fromConfig = "config"
	fromCampus = "campus"
	fromLocal  = "local"
)

// InvalidRecordsError says that records are not valid together.
type InvalidRecordsError struct{ error }

// DNSRecord is one item of GET /api/v1/dns/records.
type DNSRecord struct {
	dnsredirect.RecordStatus
	From string `json:"from"`
}

// savedRecords is the form of records in a redirector's folder and in the campus's settings.
type savedRecords struct {
	Format  int                  `json:"format"`
	Records []dnsredirect.Record `json:"records"`
}

func decodeRecords(text []byte) ([]dnsredirect.Record, error) {
	if text == nil {
		return nil, nil
	}
	var saved savedRecords
	err := json.Unmarshal(text, &saved)
	if saved.Format > recordsFormat {
		return nil, fmt.Errorf("the records have format %d and this Potluck reads up to %d: upgrade Potluck", saved.Format, recordsFormat)
	}
	if err != nil {
		return nil, err
	}
	return dnsredirect.Canonical(saved.Records)
}

func encodeRecords(records []dnsredirect.Record) ([]byte, error) {
	return json.Marshal(savedRecords{recordsFormat, records})
}

// WithPageHosts makes YouTube's page hosts follow its media hosts: a gateway
// can cache only the videos whose player answers it has read.
func WithPageHosts(record dnsredirect.Record) dnsredirect.Record {
	if record.Name == youTubeMedia && len(record.Also) == 0 {
		record.Also = slices.DeleteFunc(youtube.Hosts(), func(host string) bool { return host == youTubeMedia })
	}
	return record
}

// SplitsYouTube returns an error if a record may send a device's page and its media to different gateways.
func SplitsYouTube(record dnsredirect.Record) error {
	takesTurns := slices.Contains([]dnsredirect.Policy{dnsredirect.RoundRobin, dnsredirect.Weighted, dnsredirect.LeastLoaded}, record.Policy)
	if record.Name == youTubeMedia && takesTurns && len(record.Targets) > 1 {
		return fmt.Errorf("%s sends a device's page and media to different gateways; choose sticky, subnet or failover", record.Policy)
	}
	return nil
}

// CampusRecords are the DNS records that the masters keep.
type CampusRecords struct{ Master *coordinator.Master }

// Own returns the records.
func (c CampusRecords) Own(ctx context.Context) ([]dnsredirect.Record, error) {
	text, err := c.Master.Setting(ctx, RecordsKey)
	if err != nil {
		return nil, err
	}
	return decodeRecords(text)
}

// Save replaces the records.
func (c CampusRecords) Save(ctx context.Context, records []dnsredirect.Record) error {
	text, err := encodeRecords(records)
	if err != nil {
		return err
	}
	return c.Master.SetSetting(ctx, RecordsKey, text)
}

// List returns the records as redirectors will apply them.
func (c CampusRecords) List(ctx context.Context) ([]DNSRecord, error) {
	records, err := c.Own(ctx)
	listed := []DNSRecord{}
	for _, record := range records {
		listed = append(listed, DNSRecord{dnsredirect.RecordStatus{Record: WithPageHosts(record)}, fromCampus})
	}
	return listed, err
}
