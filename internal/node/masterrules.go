package node

func (m *Master) serveHostRules() {}
