#!/run/machine/busybox sh
# modules.sh load NAME...                  loads modules with the machine's usual parameters
# modules.sh reload NAME [PARAMETERS]      unloads one and loads it again; its parameters override the usual ones
# modules.sh reset                         gives every media driver a fresh state
set -e
PATH=
modules=/run/machine/modules
drivers="vivid vim2m vicodec vimc v4l2loopback"

usual_parameters() {
  case $1 in
    vivid) usual="n_devs=2 multiplanar=1,2 node_types=0x60101,0x60101 cache_hints=1,1" ;;
    v4l2loopback) usual="devices=2 video_nr=40,41 exclusive_caps=0,1 card_label=loopback,exclusive-loopback max_buffers=8" ;;
    # One port reset in place of two, when a device is plugged in.
    usbcore) usual="old_scheme_first=1" ;;
    *) usual= ;;
  esac
}

insert() {
  [ -e /sys/module/$1/initstate ] || [ ! -e $modules/$1.ko ] || insmod $modules/$1.ko $2
}

load() {
  read -r needs < $modules/$1.needs
  for need in $needs; do
    usual_parameters $need
    insert $need "$usual"
  done
  usual_parameters $1
  insert $1 "$usual $2"
}

# The stable names that udev gives. It names only USB devices by id, so those follow the same pattern.
link_nodes() {
  [ -d /sys/class/video4linux ] || return 0
  rm -rf /dev/v4l
  mkdir -p /dev/v4l/by-path /dev/v4l/by-id
  for node in /sys/class/video4linux/video*; do
    [ -e $node ] || continue
    read -r name < $node/name
    read -r index < $node/index
    ln -s ../../${node##*/} "/dev/v4l/by-id/test-${name//[^A-Za-z0-9-]/_}-video-index$index"
    [ -e $node/device ] && cd -P $node/device || continue
    link=/dev/v4l/by-path/platform-${PWD##*/}-video-index$index
    [ -L $link ] || ln -s ../../${node##*/} $link
  done
}

unload() {
  [ ! -e /sys/module/$1 ] || rmmod $1
}

action=$1
shift
case $action in
  load) for name; do load $name; done ;;
  reload) unload $1; load $1 "$2" ;;
  reset)
    for name in $drivers; do unload $name; done
    for name in $drivers; do load $name; done
    ;;
esac
link_nodes
