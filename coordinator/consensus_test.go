package coordinator

import (
	"context"
	"testing"

	"github.com/hashicorp/raft"
)

func TestAStoppedMasterRefusesAndDoesNotHang(t *testing.T) {
	inCampus(t, func(c *campus) {
		founder := c.add(RoleMaster, 1)[0]
		founder.crash()
		for range 32 { // the library picks at random between refusing and queueing
			if _, err := founder.master.handleBackup(context.Background(), nil, caller{}, nothing{}); err == nil {
				c.Fatal("a stopped master answered as the leader")
			}
		}
	})
}

func FuzzFSM(f *testing.F) {
	const campus = `{"format":1,"ca":"AA==","members":{"m":{"id":"m","role":"client"}},"invites":{"i":{"id":"i","max_uses":1,"expires":"2100-01-01T00:00:00Z"}}}`
	f.Add([]byte(campus), []byte(`{"enrol":{"id":"n","invite":"i"}}`))
	f.Add([]byte(campus), []byte(`{"revoke":"m"}`))
	f.Add([]byte(campus), []byte(`{"reinstate":"m"}`))
	f.Add([]byte(campus), []byte(`{"renewed":["m"]}`))
	f.Add([]byte(campus), []byte(`{"prune":{"members":["m"],"invites":["i"]}}`))
	f.Add([]byte(campus), []byte(`{"release":{"id":"m","commands":1}}`))
	f.Fuzz(func(t *testing.T, backup, entry []byte) {
		restored, err := parseRecords(backup)
		if err != nil || restored.CA == nil {
			return
		}
		l := &fsm{records: restored, onPolicy: func(policy) {}}
		l.Apply(&raft.Log{Data: entry})
		members := len(l.Members)
		if l.Apply(&raft.Log{Data: entry}); len(l.Members) != members {
			t.Errorf("a second %s changed the members", entry)
		}
		if text, err := l.encode(); err == nil {
			if again, err := parseRecords(text); err != nil || len(again.Members) != members {
				t.Errorf("its snapshot %s reads back with %d members, %v", text, len(again.Members), err)
			}
		}
	})
}
