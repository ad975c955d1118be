package coordinator

// SetUploading says whether the member serves others for the time being. While it does not, it is named to nobody
// and nobody is told to follow its claims. Unlike SetPrivate, it keeps the list of what is held, and goes on reporting totals.
func (m *Member) SetUploading(uploading bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.notUploading == uploading {
		m.notUploading = !uploading
		m.changed.Wake()
	}
}
