# shellcheck shell=sh disable=SC2154 # The scripts that read this set root and work.
# Root file systems and container images, for the scripts of this folder.

bootstrap() {
    unshare --mount mmdebstrap --quiet --variant=minbase --dpkgopt=force-unsafe-io "$@"
}

builder() {
    BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker \
        unshare --mount buildah --root "$work/images" --storage-driver vfs "$@"
}

# It takes the image's name, and then the arguments of bootstrap without the target.
make_base_image() {
    image=$1
    shift
    ! builder inspect --type image "localhost/$image" >/dev/null 2>&1 || return 0
    echo "Making the base image $image"
    bootstrap "$@" "$work/$image.tar"
    draft=$(builder from scratch)
    builder add --quiet "$draft" "$work/$image.tar" /
    builder config --cmd 'nginx -g "daemon off;"' --env PATH=/usr/local/bin:/usr/sbin:/usr/bin "$draft"
    builder commit --quiet --rm "$draft" "$image"
    rm "$work/$image.tar"
}

# Builds both images on the base image of that name, and starts each of their programs.
build_images() {
    for pair in surrogated:surrogated controller:surrogate-controller; do
        echo "Building the image ${pair#*:}"
        builder build --layers --build-arg "BASE=localhost/$1" --file "$root/deploy/Containerfile" \
            --target "${pair%:*}" --tag "${pair#*:}" "$root" >"$work/image.log" 2>&1 ||
            { tail -n 30 "$work/image.log"; exit 1; }
        container=$(builder from "${pair#*:}")
        # shellcheck disable=SC2016 # for the container's shell
        builder run "$container" sh -ec 'for program in /usr/local/bin/*; do $program --version; done'
        builder rm "$container" >/dev/null
    done
}
