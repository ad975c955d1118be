package node

func (m *Master) serveDNSSettings() {}
