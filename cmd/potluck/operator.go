package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/base/textfile"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

const maxBackupBytes = 256 << 20

// callMaster calls the API of the master on the data folder.
func callMaster[Response, Request any](c console, d dataFlag, method, path string, request Request) (response Response, err error) {
	master, err := d.find("master")
	if err != nil {
		return response, err
	}
	return admin.Call[Response](c.ctx, master, method, path, request)
}

type inviteCommand struct {
	dataFlag
	jsonFlag
	Role    coordinator.Role `default:"client" enum:"client,gateway,parent,master,dns,origin,surrogate" help:"One of ${enum}."`
	Uses    uint             `placeholder:"N" help:"How many may join with it (10,000 clients, or 5 of another role)."`
	Expires configs.Duration `placeholder:"TIME" help:"How long it lasts (180d for clients, or 1d)."`
}

func (i *inviteCommand) Run(c console) error {
	request := api.InviteRequest{Role: i.Role, Uses: int(i.Uses), Seconds: time.Duration(i.Expires).Seconds()}
	response, err := callMaster[api.InviteResponse](c, i.dataFlag, http.MethodPost, "/api/v1/invites", request)
	if err != nil {
		return err
	}
	return show(c, i.jsonFlag, response, func(w io.Writer) { fmt.Fprintln(w, response.Invite) })
}

type membersCommand struct {
	dataFlag
	jsonFlag
	Invites bool `help:"List the invites instead."`
}

func (m *membersCommand) Run(c console) error {
	if m.Invites {
		return m.listInvites(c)
	}
	members, err := callMaster[[]coordinator.MemberInfo](c, m.dataFlag, http.MethodGet, "/api/v1/members", admin.None{})
	if err != nil {
		return err
	}
	return show(c, m.jsonFlag, members, func(w io.Writer) {
		fmt.Fprintln(w, "ID\tROLE\tSTATE\tJOINED\tADDRESS")
		for _, member := range members {
			state := "offline"
			if member.Revoked {
				state = "revoked"
			} else if member.Online {
				state = "online"
			}
			if member.Accusers > 0 && !member.Revoked {
				state += fmt.Sprintf(", accused by %d", member.Accusers)
			}
			role := cmp.Or(member.Role, "unknown")
			joined := member.Joined.Local().Format(time.DateOnly)
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\n", member.ID, role, state, joined, cmp.Or(member.Address, "-"))
		}
	})
}

func (m *membersCommand) listInvites(c console) error {
	invites, err := callMaster[[]coordinator.InviteInfo](c, m.dataFlag, http.MethodGet, "/api/v1/invites", admin.None{})
	if err != nil {
		return err
	}
	return show(c, m.jsonFlag, invites, func(w io.Writer) {
		fmt.Fprintln(w, "ID\tROLE\tUSED\tEXPIRES\tWITHDRAWN")
		for _, i := range invites {
			fmt.Fprintf(w, "%s\t%s\t%d of %d\t%s\t%s\n",
				i.ID, i.Role, i.Uses, i.MaxUses, i.Expires.Local().Format(time.DateTime), yesOrNo(i.Withdrawn))
		}
	})
}

type revokeCommand struct {
	dataFlag
	ID string `arg:"" help:"A member's or an invite's id, from 'potluck members'."`
}

func (r *revokeCommand) Run(c console) error {
	_, err := callMaster[admin.None](c, r.dataFlag, http.MethodDelete, "/api/v1/members/"+url.PathEscape(r.ID), admin.None{})
	if err != nil {
		return err
	}
	fmt.Fprintln(c.err, "Revoked", r.ID)
	members, _ := callMaster[[]coordinator.MemberInfo](c, r.dataFlag, http.MethodGet, "/api/v1/members", admin.None{}) // only for the hint
	if slices.ContainsFunc(members, func(m coordinator.MemberInfo) bool { return m.ID == r.ID && m.Role == "" }) {
		fmt.Fprintln(c.err, "That id has not been heard from since the restore. If it is mistyped, `potluck reinstate` undoes this.")
	}
	return nil
}

type reinstateCommand struct {
	dataFlag
	ID string `arg:"" help:"A revoked member's id, from 'potluck members'."`
}

func (r *reinstateCommand) Run(c console) error {
	_, err := callMaster[admin.None](c, r.dataFlag, http.MethodPost, "/api/v1/members/"+url.PathEscape(r.ID)+"/reinstate", admin.None{})
	if err == nil {
		fmt.Fprintln(c.err, "Reinstated", r.ID)
	}
	return err
}

type backupCommand struct {
	dataFlag
	File string `arg:"" help:"Where to save it."`
}

func (b *backupCommand) Run(c console) error {
	backup, err := callMaster[json.RawMessage](c, b.dataFlag, http.MethodGet, "/api/v1/backup", admin.None{})
	if err != nil {
		return err
	}
	if err := atomicfile.Write(b.File, backup); err != nil {
		return err
	}
	fmt.Fprintf(c.err, "Saved %s. It holds the campus CA's private key: keep it secret.\n", b.File)
	return nil
}

type restoreCommand struct {
	Data string `placeholder:"DIR" help:"The new master's empty data folder. Default: its usual place."`
	File string `arg:"" help:"A file from 'potluck backup'."`
}

func (r *restoreCommand) Run(c console) error {
	backup, err := textfile.Read(r.File, maxBackupBytes)
	if err == nil && r.Data == "" {
		r.Data, err = configs.DefaultDataDir("master")
	}
	if err == nil {
		err = coordinator.Restore(r.Data, backup)
	}
	if err == nil {
		fmt.Fprintf(c.err, "Restored. Start `potluck master --data %s` at an address that one of the old masters had.\n", r.Data)
	}
	return err
}
