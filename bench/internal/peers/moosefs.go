package peers

import (
	"context"
	"strconv"

	"github.com/nasd/nasd/bench/internal/lab"
)

// moosefsScript follows confinedPrelude. Its argument is the number of chunk
// servers. All that bears on speed is as Debian ships it.
const moosefsScript = `
common() { printf 'WORKING_USER = root\nWORKING_GROUP = root\nNICE_LEVEL = 0\nDATA_PATH = %s\n' "$dir/$1"; }
mkdir master
printf 'MFSM NEW' > master/metadata.mfs
echo '* / rw,alldirs,admin,maproot=0:0' > exports.cfg
{ common master; echo "EXPORTS_FILENAME = $dir/exports.cfg"; } > master.cfg
mfsmaster -c master.cfg start >&2
for n in $(seq "$1"); do
	mkdir "server$n" "chunks$n"
	echo "$dir/chunks$n" > "hdd$n.cfg"
	{ common "server$n"; printf 'MASTER_HOST = peer\nCSSERV_LISTEN_PORT = %s\nHDD_CONF_FILENAME = %s\n' $((9500 + n)) "$dir/hdd$n.cfg"; } > "server$n.cfg"
	mfschunkserver -c "server$n.cfg" start >&2
done
mfsmount -H peer -o mfsnice=0 "$dir/mnt" >&2
mfssetgoal 1 mnt >&2
mfssettrashtime 0 mnt >&2
until [ "$(stat -f -c %b mnt)" -gt 0 ] && echo > mnt/ready; do sleep 0.2; done
`

// MooseFS starts MooseFS with one copy of each chunk, as Gluster does GlusterFS.
func MooseFS(ctx context.Context, l *lab.Lab, servers int) (mount string, err error) {
	for _, need := range [][2]string{{"mfsmaster", "master"}, {"mfschunkserver", "chunkserver"}, {"mfsmount", "client"}} {
		if _, found := l.Peer(need[0], "Debian package moosefs-"+need[1]); !found {
			return "", nil
		}
	}
	return confinedMount(ctx, l, "MooseFS", moosefsScript, strconv.Itoa(servers))
}
