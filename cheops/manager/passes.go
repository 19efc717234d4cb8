package manager

type passes struct{ due alarm }

func newPasses() *passes { return &passes{newAlarm()} }

func (p *passes) wake() { p.due.ring() }
