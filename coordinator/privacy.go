package coordinator

// SetPrivate changes MemberOptions.Private. Going private withdraws every video;
// after going public, the caller names them again with SetHeld and SetSummary.
func (m *Member) SetPrivate(private bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.options.Private = private
	if private {
		for video := range m.held {
			m.unsent[video] = false
		}
		m.held, m.digest = map[Key]holdingKinds{}, Key{}
		clear(m.summaries.own)
		clear(m.summaries.spare)
		m.summaries.digest = Key{}
	}
	m.changed.Wake()
}
