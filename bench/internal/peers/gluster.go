package peers

import (
	"context"
	"strconv"

	"github.com/nasd/nasd/bench/internal/lab"
)

// glusterScript follows confinedPrelude. Its arguments are the number of bricks
// and the volume's type.
const glusterScript = `
bricks=$1
shift
mkdir lib log
mount --bind lib /var/lib/glusterd
mount --bind log /var/log/glusterfs
glusterd
for n in $(seq "$bricks"); do set -- "$@" "peer:$dir/brick$n"; done
gluster --mode=script volume create v "$@" force >&2
gluster --mode=script volume start v >&2
glusterfs --volfile-server=peer --volfile-id=v "$dir/mnt"
until touch mnt/ready && [ "$(gluster volume heal v info 2>&1 | grep -c 'not connected')" = 0 ]; do sleep 0.2; done
`

// Gluster starts a GlusterFS volume for the rest of the experiment, and returns
// the path of its FUSE mount. The words of volumeType go to `volume create`. If
// this machine cannot run it, the report says so and the path is empty.
func Gluster(ctx context.Context, l *lab.Lab, bricks int, volumeType ...string) (mount string, err error) {
	if _, found := l.Peer("glusterd", "Debian package glusterfs-server"); !found {
		return "", nil
	}
	return confinedMount(ctx, l, "GlusterFS", glusterScript, append([]string{strconv.Itoa(bricks)}, volumeType...)...)
}
