package main

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/host/completion"
)

const control = `Package: potluck
Version: %s
Architecture: %s
Maintainer: Potluck <potluck@example.invalid>
Installed-Size: %d
Recommends: ca-certificates, libnss3-tools
Section: net
Priority: optional
Description: cooperative video cache for a campus
 Keeps the videos that you watch and passes them to the next viewer over the
 LAN. Installing it starts nothing: each user runs "potluck setup".
`

// deb returns a package that has no scripts, and so changes nothing but its own files.
func (r release) deb(arch string, program []byte) ([]byte, error) {
	files := slices.Concat([]file{
		{"usr/bin/potluck", 0o755, program},
		{"usr/share/bash-completion/completions/potluck", 0o644, []byte(completion.Scripts["bash"])},
		{"usr/share/zsh/vendor-completions/_potluck", 0o644, []byte(completion.Scripts["zsh"])},
		{"usr/share/fish/vendor_completions.d/potluck.fish", 0o644, []byte(completion.Scripts["fish"])},
	}, inFolder("usr/share/doc/potluck", r.docFiles))
	for _, doc := range r.docFiles {
		if unit, ok := strings.CutPrefix(doc.name, "configs/systemd/"); ok {
			packaged := bytes.ReplaceAll(doc.data, []byte("/usr/local/bin/"), []byte("/usr/bin/"))
			files = append(files, file{"usr/lib/systemd/system/" + unit, 0o644, packaged})
		}
	}
	var size int
	var sums []byte
	for _, f := range files {
		size += len(f.data)
		sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(f.data), f.name)
	}
	// To Debian, a tilde is what puts 1.0-rc1 before 1.0.
	fields := fmt.Appendf(nil, control, strings.ReplaceAll(r.version, "-", "~"), arch, size/1024+1)
	head, headErr := tarOf(inFolder(".", []file{{"control", 0o644, fields}, {"md5sums", 0o644, sums}}), r.stamp)
	body, bodyErr := tarOf(inFolder(".", files), r.stamp)

	deb := []byte("!<arch>\n") // an ar archive: deb(5)
	members := []file{
		{name: "debian-binary", data: []byte("2.0\n")},
		{name: "control.tar.gz", data: head},
		{name: "data.tar.gz", data: body},
	}
	for _, member := range members {
		deb = fmt.Appendf(deb, "%-16s%-12d%-6d%-6d%-8s%-10d`\n%s", member.name, r.stamp.Unix(), 0, 0, "100644", len(member.data), member.data)
		if len(deb)%2 == 1 {
			deb = append(deb, '\n')
		}
	}
	return deb, errors.Join(headErr, bodyErr)
}
