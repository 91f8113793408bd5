<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>triplicate</groupId>
  <artifactId>triplicate-parent</artifactId>
  <version>0.1.0</version>
  <packaging>pom</packaging>
  <name>Triplicate</name>
  <description>Offline-first sync, for Android and the desktop JVM</description>

  <licenses>
    <license><name>MIT</name></license>
    <license><name>Apache-2.0</name></license>
  </licenses>

  <modules>
    <module>ffi</module>
    <module>triplicate</module>
  </modules>

  <properties>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <kotlin.version>2.2.21</kotlin.version>
    <kotlin.compiler.jvmTarget>1.8</kotlin.compiler.jvmTarget>
    <kotlin.compiler.jdkRelease>1.8</kotlin.compiler.jdkRelease>
    <kotlin.compiler.daemon>false</kotlin.compiler.daemon>
    <jna.version>5.19.1</jna.version>
    <serialization.version>1.9.0</serialization.version>
    <!-- This release is whole on Maven Central. Name its `-desktop` and `-jvm` artifacts: the others lead to Android's. -->
    <compose.version>1.5.12</compose.version>
    <compose.compiler>${settings.localRepository}/org/jetbrains/kotlin/kotlin-compose-compiler-plugin-embeddable/${kotlin.version}/kotlin-compose-compiler-plugin-embeddable-${kotlin.version}.jar</compose.compiler>
    <!-- The oldest Android, by API level. `aar` reads it too. -->
    <android.level>24</android.level>
    <!-- `generate` fills it with the generated code and the native library. -->
    <triplicate.output>${maven.multiModuleProjectDirectory}/../../target/kotlin</triplicate.output>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.jetbrains.kotlin</groupId>
      <artifactId>kotlin-stdlib</artifactId>
      <version>${kotlin.version}</version>
    </dependency>
    <dependency>
      <groupId>org.jetbrains.kotlinx</groupId>
      <artifactId>kotlinx-coroutines-core-jvm</artifactId>
      <version>1.10.2</version>
    </dependency>
  </dependencies>

  <build>
    <directory>${triplicate.output}/${project.artifactId}</directory>
    <pluginManagement>
      <plugins>
        <plugin>
          <groupId>org.jetbrains.kotlin</groupId>
          <artifactId>kotlin-maven-plugin</artifactId>
          <version>${kotlin.version}</version>
          <configuration>
            <compilerPlugins><plugin>kotlinx-serialization</plugin></compilerPlugins>
          </configuration>
          <executions>
            <execution><id>compile</id><goals><goal>compile</goal></goals></execution>
          </executions>
          <dependencies>
            <dependency>
              <groupId>org.jetbrains.kotlin</groupId>
              <artifactId>kotlin-maven-serialization</artifactId>
              <version>${kotlin.version}</version>
            </dependency>
          </dependencies>
        </plugin>
        <plugin><artifactId>maven-clean-plugin</artifactId><version>3.4.1</version></plugin>
        <plugin><artifactId>maven-compiler-plugin</artifactId><version>3.14.1</version></plugin>
        <plugin><artifactId>maven-install-plugin</artifactId><version>3.1.4</version></plugin>
        <plugin><artifactId>maven-jar-plugin</artifactId><version>3.4.2</version></plugin>
        <plugin><artifactId>maven-resources-plugin</artifactId><version>3.3.1</version></plugin>
        <plugin><artifactId>maven-surefire-plugin</artifactId><version>3.5.4</version></plugin>
      </plugins>
    </pluginManagement>
  </build>

  <profiles>
    <profile>
      <id>programs</id>
      <modules>
        <module>programs</module>
      </modules>
    </profile>
    <profile>
      <id>compose</id>
      <modules>
        <module>compose</module>
      </modules>
    </profile>
    <profile>
      <id>sample</id>
      <modules>
        <module>sample</module>
      </modules>
    </profile>
    <profile>
      <id>tests</id>
      <modules>
        <module>tests</module>
      </modules>
      <build>
        <plugins>
          <plugin>
            <groupId>com.github.gantsign.maven</groupId>
            <artifactId>ktlint-maven-plugin</artifactId>
            <version>3.7.1</version>
            <executions>
              <execution><phase>process-sources</phase><goals><goal>check</goal></goals></execution>
            </executions>
          </plugin>
          <!-- Fails on any use of a Java API that the oldest Android lacks. -->
          <plugin>
            <groupId>org.codehaus.mojo</groupId>
            <artifactId>animal-sniffer-maven-plugin</artifactId>
            <version>1.24</version>
            <configuration>
              <signature>
                <groupId>net.sf.androidscents.signature</groupId>
                <artifactId>android-api-level-${android.level}</artifactId>
                <version>7.0_r2</version>
              </signature>
            </configuration>
            <executions>
              <execution><phase>process-classes</phase><goals><goal>check</goal></goals></execution>
            </executions>
          </plugin>
        </plugins>
      </build>
    </profile>
  </profiles>
</project>
