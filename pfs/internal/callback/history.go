package callback

const historyBits = 16

// A subject gains heat whenever one client asks for a promise and another then
// changes it, and loses some with each request. A hot subject is not promised:
// a directory that many fill at once costs no break for each file.
const (
	heatOfBreak = 8
	tooHot      = 20
	maxHeat     = 40
)

// history remembers in fixed space when subjects last changed. Subjects share
// slots, which can only cost a promise that might have been made.
type history struct {
	now   Ticket
	slots [1 << historyBits]struct {
		changed Ticket
		node    uint32 // the low bits of the node that the next two describe
		asker   uint16 // a few bits of the session that asked last; zero after a change
		heat    uint8
	}
}

func (id SessionID) tag() uint16 { return uint16(id.Low) | 1 }

func (h *history) changed(subject Subject, since Ticket) bool {
	return h.slots[subject.Slot(historyBits)].changed > since
}

// ask reports whether a subject is unchanged since the ticket, and not hot.
func (h *history) ask(subject Subject, by SessionID, since Ticket) bool {
	slot := &h.slots[subject.Slot(historyBits)]
	if slot.node != uint32(subject.Node) {
		slot.node, slot.heat = uint32(subject.Node), 0
	}
	slot.asker, slot.heat = by.tag(), max(slot.heat, 1)-1
	return slot.changed <= since && slot.heat < tooHot
}

func (h *history) note(subject Subject, by SessionID) {
	h.now++
	slot := &h.slots[subject.Slot(historyBits)]
	slot.changed = h.now
	if slot.node == uint32(subject.Node) && slot.asker != 0 && (by == SessionID{} || slot.asker != by.tag()) {
		slot.asker, slot.heat = 0, min(slot.heat+heatOfBreak, maxHeat)
	}
}
